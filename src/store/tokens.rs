//! Named tokens. Only their SHA-256 is kept; a secret of 244 random bits needs no slower hash.

use sha2::{Digest, Sha256};
use sqlx::Row;
use sqlx::any::AnyRow;

use super::database::{Durability, Transaction, sql};
use super::{Actor, Store};
use crate::domain::{Code, Error, Result};

const FIND_REVOKED: &str = "SELECT name FROM tokens WHERE hash = $1 AND revoked_ms IS NOT NULL";

/// What a token may do. Each role includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, clap::ValueEnum, serde::Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// Read everything.
    Read,
    /// Upload and run jobs, and cancel or delete their own.
    Write,
    /// Cancel or delete anyone's work.
    Admin,
}

impl Role {
    pub fn name(self) -> &'static str {
        ["read", "write", "admin"][self as usize]
    }
}

pub struct TokenRecord {
    hash: String,
    pub name: String,
    pub role: Role,
    pub created_ms: i64,
    pub revoked_ms: Option<i64>,
}

impl TokenRecord {
    fn of(row: &AnyRow) -> Result<Self> {
        Ok(Self {
            hash: row.try_get("hash")?,
            name: row.try_get("name")?,
            role: clap::ValueEnum::from_str(row.try_get("role")?, false).map_err(Error::internal)?,
            created_ms: row.try_get("created_ms")?,
            revoked_ms: row.try_get("revoked_ms")?,
        })
    }

    pub fn actor(self) -> Actor {
        Actor { name: self.name, is_admin: self.role == Role::Admin, token_hash: Some(self.hash) }
    }
}

impl Actor {
    /// Whoever calls a server without tokens.
    pub fn anyone() -> Self {
        Self { name: String::new(), is_admin: true, token_hash: None }
    }

    /// The end of whatever the actor had under way when its token was revoked.
    pub fn revoked(&self) -> Error {
        let detail = format!("the token {:?} has been revoked; get another from the server's operator", self.name);
        Error::new(Code::Unauthorized, detail)
    }
}

fn hash(secret: &str) -> String {
    Sha256::digest(secret).iter().map(|byte| format!("{byte:02x}")).collect()
}

pub fn new_secret() -> String {
    format!("gpcsd_{}{}", uuid::Uuid::new_v4().simple(), uuid::Uuid::new_v4().simple())
}

/// Hashes are compared, so that the time this takes says nothing of the secret.
pub fn is_same_secret(given: &str, secret: &str) -> bool {
    hash(given) == hash(secret)
}

impl Store {
    /// Gives the secret, which cannot be had again. The name of a revoked token may be reused, and keeps its work.
    pub async fn create_token(&self, name: &str, role: Role) -> Result<String> {
        let allowed = |letter: char| letter.is_alphanumeric() || "-_.@".contains(letter);
        if !(1..=64).contains(&name.chars().count()) || !name.chars().all(allowed) {
            return Err(Error::invalid(format!(
                "the name is {name:?}; give 1 to 64 letters, digits or any of - _ . @"
            )));
        }
        let secret = new_secret();
        let mut transaction = self.database.write(Durability::Synced).await?;
        if transaction
            .first(sql!("SELECT name FROM tokens WHERE name = $1 AND revoked_ms IS NULL", name))
            .await?
            .is_some()
        {
            return Err(Error::new(Code::Conflict, format!("there is a token named {name:?}; revoke it first")));
        }
        let insert = "INSERT INTO tokens (hash, name, role, created_ms) VALUES ($1, $2, $3, $4)";
        transaction.run(sql!(insert, hash(&secret), name, role.name(), transaction.now_ms)).await?;
        transaction.commit().await?;
        Ok(secret)
    }

    pub async fn revoke_token(&self, name: &str) -> Result<()> {
        let mut transaction = self.database.write(Durability::Synced).await?;
        let update = "UPDATE tokens SET revoked_ms = $1 WHERE name = $2 AND revoked_ms IS NULL";
        if transaction.run(sql!(update, transaction.now_ms, name)).await? == 0 {
            return Err(Error::new(Code::NotFound, format!("no live token is named {name:?}; see gpcsd token list")));
        }
        transaction.commit().await
    }

    pub async fn tokens(&self) -> Result<Vec<TokenRecord>> {
        let rows = self.database.all(sql!("SELECT * FROM tokens ORDER BY name, created_ms")).await?;
        rows.iter().map(TokenRecord::of).collect()
    }

    /// Revoked tokens count, so that revoking the last one does not open the server.
    pub async fn has_tokens(&self) -> Result<bool> {
        Ok(self.database.first(sql!("SELECT name FROM tokens LIMIT 1")).await?.is_some())
    }

    /// The live token with this secret.
    pub async fn token(&self, secret: &str) -> Result<Option<TokenRecord>> {
        let select = "SELECT * FROM tokens WHERE hash = $1 AND revoked_ms IS NULL";
        self.database.first(sql!(select, hash(secret))).await?.as_ref().map(TokenRecord::of).transpose()
    }

    /// The live token with this name.
    pub async fn token_named(&self, name: &str) -> Result<Option<TokenRecord>> {
        let select = "SELECT * FROM tokens WHERE name = $1 AND revoked_ms IS NULL";
        self.database.first(sql!(select, name)).await?.as_ref().map(TokenRecord::of).transpose()
    }

    /// What signs an actor's links. No route shows it, all servers of the store share it, and it ends with the token.
    pub fn signing_secret(&self, actor: &Actor) -> String {
        format!("{}{}", self.id, actor.token_hash.as_deref().unwrap_or_default())
    }

    pub async fn is_revoked(&self, token_hash: &str) -> Result<bool> {
        Ok(self.database.first(sql!(FIND_REVOKED, token_hash)).await?.is_some())
    }
}

impl Transaction<'_> {
    /// A request can take long to arrive, so its token is looked at again when it stores something.
    pub(super) async fn require_unrevoked(&mut self, actor: &Actor) -> Result<()> {
        let Some(hash) = &actor.token_hash else { return Ok(()) };
        self.first(sql!(FIND_REVOKED, hash)).await?.map_or(Ok(()), |_| Err(actor.revoked()))
    }
}
