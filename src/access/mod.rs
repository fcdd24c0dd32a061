//! Who may connect, and as what.

mod credentials;

use std::{
    collections::HashMap,
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use anyhow::Result;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::{Semaphore, watch};

pub use credentials::{Credentials, Role, TokenRole, new_secret};

use crate::{event::Name, telemetry::HealthReporter};

const RELOAD_EVERY: Duration = Duration::from_secs(1);

/// A client that has proved who it is. Its JSON is part of the store's format.
#[derive(Clone, Serialize, Deserialize)]
pub struct Login {
    pub name: Name,
    by_certificate: bool,
    /// The hash that its password was checked against. The login holds only while that does.
    #[serde(skip)]
    password_hash: Option<Arc<str>>,
}

impl Login {
    pub fn with_certificate(name: Name) -> Self {
        Self { name, by_certificate: true, password_hash: None }
    }

    /// Gives the login as the owner of a session, which a new password does not change.
    pub fn without_password(&self) -> Self {
        Self { password_hash: None, ..self.clone() }
    }
}

/// The credentials of a running node, kept up to date with their file.
pub struct Access {
    state: Mutex<State>,
    /// A password check takes 19 MB and tens of milliseconds, so one runs at a time.
    hashing: Arc<Semaphore>,
    changes: watch::Sender<()>,
}

struct State {
    credentials: Credentials,
    /// A quick digest of each password that has passed the slow check, for reconnects.
    verified: HashMap<Name, String>,
}

impl Access {
    pub fn watch(path: &Path, health: HealthReporter) -> Result<Arc<Self>> {
        let version = version(path);
        let credentials = Credentials::read(path)?;
        let access = Arc::new(Self {
            state: Mutex::new(State { credentials, verified: HashMap::new() }),
            hashing: Arc::new(Semaphore::new(1)),
            changes: watch::Sender::default(),
        });
        tokio::spawn(access.clone().reload(path.to_owned(), version, health));
        Ok(access)
    }

    async fn reload(
        self: Arc<Self>,
        path: PathBuf,
        mut known: Option<FileVersion>,
        health: HealthReporter,
    ) {
        health.ok(self.state.lock().credentials.summary());
        loop {
            tokio::time::sleep(RELOAD_EVERY).await;
            let current = version(&path);
            if std::mem::replace(&mut known, current) == current {
                continue;
            }
            match Credentials::read(&path) {
                Ok(credentials) => {
                    health.ok(credentials.summary());
                    self.state.lock().credentials = credentials;
                    self.changes.send_replace(());
                }
                Err(error) => {
                    health.degraded(error.context("the earlier credentials stay in force"))
                }
            }
        }
    }

    /// Gives a receiver that wakes when the credentials have changed.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.changes.subscribe()
    }

    /// Gives a login's role as of now. A certificate whose name is not listed is a device's, and a
    /// login whose password has changed is blocked.
    pub fn role(&self, login: &Login) -> Role {
        let credentials = &self.state.lock().credentials;
        let current = credentials.password_hash(&login.name);
        if login.password_hash.as_deref().is_some_and(|hash| Some(hash) != current) {
            return Role::Blocked;
        }
        let unlisted = if login.by_certificate { Role::Device } else { Role::Blocked };
        credentials.role(&login.name).unwrap_or(unlisted)
    }

    /// Returns once a token is no longer valid.
    pub async fn revocation(&self, token: &str) {
        // The sender lives as long as `self`.
        let _ = self.changes().wait_for(|()| self.token_role(token).is_none()).await;
    }

    pub fn token_role(&self, token: &str) -> Option<TokenRole> {
        self.state.lock().credentials.token_role(token)
    }

    pub fn token_name(&self, token: &str) -> Option<Name> {
        self.state.lock().credentials.token_name(token)
    }

    /// Checks a user's password.
    pub async fn log_in(&self, name: Name, password: &[u8]) -> Option<Login> {
        let hash: Arc<str> = self.state.lock().credentials.password_hash(&name)?.into();
        let is_right = self.check_password(&name, hash.clone(), password).await;
        is_right.then_some(Login { name, by_certificate: false, password_hash: Some(hash) })
    }

    async fn check_password(&self, name: &Name, hash: Arc<str>, password: &[u8]) -> bool {
        // With the hash in it, the digest is salted, and goes stale when the password changes.
        let quick = credentials::digest(&[hash.as_bytes(), password].concat());
        if self.state.lock().verified.get(name) == Some(&quick) {
            return true;
        }
        let permit = self.hashing.clone().acquire_owned().await;
        let password = password.to_vec();
        let check = move || {
            // The permit goes with the work, which goes on if the client leaves.
            let _permit = permit;
            credentials::verify(&hash, &password)
        };
        let is_right = tokio::task::spawn_blocking(check).await.unwrap_or(false);
        if is_right {
            self.state.lock().verified.insert(name.clone(), quick);
        }
        is_right
    }
}

/// What differs after a file has been changed or replaced.
#[derive(Clone, Copy, PartialEq)]
struct FileVersion {
    inode: u64,
    changed_seconds: i64,
    changed_nanoseconds: i64,
}

fn version(path: &Path) -> Option<FileVersion> {
    fs::metadata(path).ok().map(|file| FileVersion {
        inode: file.ino(),
        changed_seconds: file.ctime(),
        changed_nanoseconds: file.ctime_nsec(),
    })
}
