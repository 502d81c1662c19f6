//! Opening a store: its data folder, its database, and the arrays that belong to that database.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::arrays::Files;
use super::database::{Database, Durability, sql};
use super::reserve::Reserve;
use super::{Settings, Store, import_root, new_id};
use crate::budget::Budget;
use crate::domain::{Code, Error, Result};

const DATABASE_FILE: &str = "gpcsd.sqlite";
/// It is emptied at each start, so it must not have a name that a folder of the user's could have.
const SCRATCH_FOLDER: &str = "gpcsd.scratch";

/// What a process does with a store.
#[derive(Clone, Copy, PartialEq)]
pub enum Use {
    /// It runs jobs or takes uploads, and has the data folder to itself.
    Exclusive,
    /// It may work beside a server.
    Alongside,
    /// It fills the store from another, and has the data folder to itself.
    Filling,
}

/// What another process needs to read a store that is open.
#[derive(Serialize, Deserialize)]
pub struct Entrance {
    settings: Settings,
    store_id: String,
}

impl Settings {
    /// Fails unless there is a store here already.
    pub fn require_existing(&self) -> Result<()> {
        if self.database_url.is_some() || self.data_dir.join(DATABASE_FILE).exists() {
            return Ok(());
        }
        Err(Error::new(Code::NotFound, format!("{} is not a gpcsd data folder", self.data_dir.display())))
    }

    pub(super) fn scratch(&self) -> PathBuf {
        self.data_dir.join(SCRATCH_FOLDER)
    }

    fn reserve(&self) -> Reserve {
        Reserve(self.data_dir.join("gpcsd.reserve"))
    }
}

impl Store {
    /// Creates the store if there is none, and brings an older one up to date.
    pub async fn open(mut settings: Settings, usage: Use) -> Result<Self> {
        settings.import_root = settings.import_root.as_deref().map(import_root::check).transpose()?;
        let folder_lock = prepare_folder(&settings, usage)?.map(Arc::new);
        let (reserve, settings) = (settings.reserve(), Arc::new(settings));
        let connect = || async {
            let database = Arc::new(match &settings.database_url {
                Some(url) => Database::postgres(url).await?,
                None => Database::sqlite(&settings.data_dir.join(DATABASE_FILE)).await?,
            });
            let (id, files) = find_files(&database, &settings).await?;
            let store = Self { _folder_lock: folder_lock.clone(), ..Self::of(id, database, files, settings.clone()) };
            if usage != Use::Filling {
                store.require_whole().await?;
            }
            store.index_older_recordings().await?;
            if usage == Use::Exclusive && !store.is_shared() {
                store.recover_alone().await?;
            }
            Ok(store)
        };
        let store = reserve.lend(connect).await?;
        if usage == Use::Exclusive {
            store.fill_reserve().await?;
        }
        Ok(store)
    }

    fn of(id: String, database: Arc<Database>, files: Files, settings: Arc<Settings>) -> Self {
        let (budget, reserve) = (Budget::new(settings.memory_bytes), settings.reserve());
        Self {
            database,
            files: Arc::new(files),
            settings,
            id: id.into(),
            budget,
            reserve,
            refused_removals: Arc::default(),
            _folder_lock: None,
        }
    }

    /// For a runner, whose memory is limited as a whole.
    pub fn entrance(&self) -> Entrance {
        let settings = Settings { memory_bytes: u64::MAX, ..(*self.settings).clone() };
        Entrance { settings, store_id: self.id.to_string() }
    }

    /// A store that can read rows and make files. It cannot change a row, so it can be killed at any moment.
    pub fn enter(Entrance { settings, store_id }: Entrance) -> Result<Self> {
        let database = Database::reading(settings.database_url.as_deref(), &settings.data_dir.join(DATABASE_FILE))?;
        let files = Files::new(&settings.data_dir, settings.array_store.as_deref(), &store_id)?;
        Ok(Self::of(store_id, Arc::new(database), files, Arc::new(settings)))
    }
}

/// Makes the data folder. A process that is to have it to itself gets its lock, and an empty scratch folder.
fn prepare_folder(settings: &Settings, usage: Use) -> Result<Option<File>> {
    let unusable = |error: std::io::Error| {
        Error::from(error).within(format!("cannot use the data folder {}", settings.data_dir.display()))
    };
    if !settings.scratch().is_dir() {
        found_privately(settings).map_err(unusable)?;
    }
    if usage == Use::Alongside {
        return Ok(None);
    }
    let folder_lock = lock(&settings.data_dir)?;
    // The folder itself stays, since a full disk may have no room for a new one.
    for entry in fs::read_dir(settings.scratch()).map_err(unusable)?.flatten() {
        fs::remove_file(entry.path()).or_else(|_| fs::remove_dir_all(entry.path())).map_err(unusable)?;
    }
    Ok(Some(folder_lock))
}

/// Keeps what a new store will hold from the machine's other accounts. A folder that holds other things keeps its mode.
fn found_privately(settings: &Settings) -> std::io::Result<()> {
    let restrict = |path: &Path, mode: u32| {
        // Some file systems have no modes, and only its owner can change a folder's.
        #[cfg(unix)]
        if let Err(error) = fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(mode)) {
            tracing::warn!(%error, "cannot make {} private", path.display());
        }
    };
    let (data_dir, database) = (&settings.data_dir, settings.data_dir.join(DATABASE_FILE));
    fs::create_dir_all(data_dir)?;
    if fs::read_dir(data_dir)?.next().is_none() {
        restrict(data_dir, 0o700);
    }
    // SQLite gives its log the mode of its file.
    if settings.database_url.is_none() && File::create_new(&database).is_ok() {
        restrict(&database, 0o600);
    }
    let own_arrays = Files::root(data_dir, settings.array_store.as_deref()).filter(|root| !root.exists());
    for folder in own_arrays.into_iter().chain([settings.scratch()]) {
        fs::create_dir_all(&folder)?;
        restrict(&folder, 0o700);
    }
    Ok(())
}

/// The system releases the lock when the process ends, however it ends.
fn lock(data_dir: &Path) -> Result<File> {
    let file = File::create(data_dir.join("gpcsd.lock"))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::Error(error)) => Err(error.into()),
        Err(TryLockError::WouldBlock) => Err(Error::new(
            Code::Conflict,
            format!("another gpcsd is using {}; stop it, or give this one another --data-dir", data_dir.display()),
        )),
    }
}

/// With the store's id.
async fn find_files(database: &Database, settings: &Settings) -> Result<(String, Files)> {
    let mut transaction = database.write(Durability::Synced).await?;
    let known = transaction.texts(sql!("SELECT value FROM settings WHERE name = 'store_id'")).await?.pop();
    let store_id = known.clone().unwrap_or_else(|| new_id("store"));
    let files = Files::new(&settings.data_dir, settings.array_store.as_deref(), &store_id)?;
    if known.is_none() {
        if settings.array_store.is_none() && files.has_neighbours() {
            let detail = format!(
                "{} holds arrays, but their database has been lost or is not the one given; \
                 give its --database-url, restore a backup, or use another --data-dir",
                settings.data_dir.display()
            );
            return Err(Error::new(Code::Conflict, detail));
        }
        files.found().await?;
        transaction.run(sql!("INSERT INTO settings (name, value) VALUES ('store_id', $1)", &store_id)).await?;
    }
    transaction.commit().await?;
    if files.is_founded().await? {
        return Ok((store_id, files));
    }
    let place = settings.array_store.clone().unwrap_or_else(|| settings.data_dir.join("arrays").display().to_string());
    Err(Error::new(
        Code::NotFound,
        format!("the arrays of this database ({store_id}) are not in {place}; give the --array-store that holds them"),
    ))
}
