//! The operator's commands: tokens, backup, restore and check.

use std::path::PathBuf;

use clap::{Args, Subcommand};

use super::say;
use super::settings::StoreArgs;
use crate::domain::{Code, Error, Result, printable};
use crate::store::{Role, Settings, Store, Use};

#[derive(Args)]
pub struct TokenArgs {
    #[command(subcommand)]
    action: TokenAction,
    #[command(flatten)]
    store: StoreArgs,
}

#[derive(Subcommand)]
enum TokenAction {
    /// Make a token and print its secret, which is shown only this once. From then on every request needs a token
    Create {
        /// Whose it is. Work belongs to this name
        name: String,
        #[arg(long, default_value = "write")]
        role: Role,
    },
    /// List the tokens, without their secrets
    List,
    /// Stop a token from working, at once
    Revoke { name: String },
}

impl TokenArgs {
    pub async fn run(self) -> Result<()> {
        let settings = self.store.settings();
        if !matches!(self.action, TokenAction::Create { .. }) {
            settings.require_existing()?;
        }
        let store = Store::open(settings, Use::Alongside).await?;
        match self.action {
            TokenAction::Create { name, role } => say(store.create_token(&name, role).await?),
            TokenAction::Revoke { name } => store.revoke_token(&name).await?,
            TokenAction::List => {
                let day = |ms| chrono::DateTime::from_timestamp_millis(ms).unwrap_or_default().date_naive().to_string();
                for token in store.tokens().await? {
                    let revoked = token.revoked_ms.map_or(String::new(), |ms| format!("\trevoked {}", day(ms)));
                    say(format!("{}\t{}\tmade {}{revoked}", token.name, token.role.name(), day(token.created_ms)));
                }
            }
        }
        store.close().await;
        Ok(())
    }
}

#[derive(Args)]
pub struct BackupArgs {
    /// A new or empty folder. It becomes a data folder that can be served as it is
    #[arg(value_name = "DIR")]
    to: PathBuf,
    #[command(flatten)]
    store: StoreArgs,
}

impl BackupArgs {
    pub async fn run(self) -> Result<()> {
        if std::fs::read_dir(&self.to).is_ok_and(|mut entries| entries.next().is_some()) {
            return Err(Error::new(Code::Conflict, format!("{} is not empty; give a new folder", self.to.display())));
        }
        copy(self.store.settings(), StoreArgs::in_folder(&self.to).settings()).await
    }
}

#[derive(Args)]
pub struct RestoreArgs {
    /// The backup, or any data folder
    #[arg(value_name = "DIR")]
    from: PathBuf,
    #[command(flatten)]
    store: StoreArgs,
}

impl RestoreArgs {
    pub async fn run(self) -> Result<()> {
        copy(StoreArgs::in_folder(&self.from).settings(), self.store.settings()).await
    }
}

async fn copy(from: Settings, to: Settings) -> Result<()> {
    from.require_existing()?;
    let (from, to) = (Store::open(from, Use::Alongside).await?, Store::open(to, Use::Filling).await?);
    from.copy_into(&to).await?;
    from.close().await;
    verify(to).await
}

pub async fn check(args: &StoreArgs) -> Result<()> {
    args.settings().require_existing()?;
    verify(Store::open(args.settings(), Use::Alongside).await?).await
}

async fn verify(store: Store) -> Result<()> {
    let findings = store.check().await?;
    store.close().await;
    findings.faults.iter().map(|fault| printable(fault)).for_each(say);
    say(format!("checked {} stored parts of arrays, {:.1} MB", findings.segments, findings.bytes as f64 / 1e6));
    if findings.orphans > 0 {
        say(format!("{} files belong to nothing; a running server removes them", findings.orphans));
    }
    if findings.faults.is_empty() {
        say("no faults");
        return Ok(());
    }
    Err(Error::new(Code::DamagedStorage, format!("faults found: {}", findings.faults.len())))
}
