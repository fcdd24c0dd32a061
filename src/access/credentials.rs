//! The credentials file. It holds hashes, never a password or a token.

use std::{collections::BTreeMap, fs::File, io::Write, path::Path};

use anyhow::{Context, Result, anyhow, ensure};
use argon2::{
    Argon2,
    password_hash::{PasswordHasher, PasswordVerifier, phc::PasswordHash},
};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::{atomic_file::Draft, event::Name, table::read_toml};

/// What an MQTT client may do.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::IntoStaticStr,
    strum::VariantArray,
    strum::EnumMessage,
)]
#[strum(serialize_all = "kebab-case")]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// Reports under its own name, and reads what is addressed to it
    Device,
    /// The same, for any device
    Gateway,
    /// Reads all outputs and statuses, and publishes nothing
    Reader,
    /// Another broker: reports for any device, and reads all outputs and statuses
    Bridge,
    /// Another Milepost, which forwards its own predictions to this hub
    Node,
    /// Nothing; use it to shut out a certificate
    Blocked,
}

/// What the bearer of an HTTP token may do.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    strum::IntoStaticStr,
    strum::VariantArray,
    strum::EnumMessage,
)]
#[strum(serialize_all = "kebab-case")]
#[serde(rename_all = "snake_case")]
pub enum TokenRole {
    /// Every route that changes nothing, and the feeds
    Read,
    /// Also sends events, and starts and stops the simulator
    Write,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Credentials {
    users: BTreeMap<Name, User>,
    tokens: BTreeMap<Name, Token>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct User {
    role: Role,
    /// Argon2id. Absent for a user who logs in with a certificate.
    password_hash: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Token {
    role: TokenRole,
    /// A token is 192 random bits, so a fast hash is enough.
    sha256: String,
}

impl Credentials {
    pub fn read(path: &Path) -> Result<Self> {
        let credentials: Self = read_toml(path)?;
        for (name, user) in &credentials.users {
            let is_hash =
                user.password_hash.as_deref().is_none_or(|hash| PasswordHash::new(hash).is_ok());
            ensure!(
                is_hash,
                "{}: the password_hash of {name} is not a hash; set it with `milepost user add`",
                path.display()
            );
        }
        Ok(credentials)
    }

    /// Changes the file, or makes it, readable by its owner only. Changes take turns.
    pub fn edit(path: &Path, change: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let cannot_write = || format!("cannot write {}", path.display());
        // A running service may hold the lock of the folder, so editors lock a file beside this one.
        let lock = File::create(path.with_added_extension("lock")).with_context(cannot_write)?;
        lock.lock()?;
        let mut credentials = if path.exists() { Self::read(path)? } else { Self::default() };
        change(&mut credentials)?;

        let text = toml::to_string(&credentials)?;
        let mut draft = Draft::create_private(path)?;
        draft.file().write_all(text.as_bytes()).with_context(cannot_write)?;
        draft.commit()
    }

    pub fn set_user(&mut self, name: Name, role: Role, password: Option<&str>) -> Result<()> {
        let hash = password
            .map(|password| Argon2::default().hash_password(password.as_bytes()))
            .transpose();
        let password_hash = hash
            .map_err(|error| anyhow!("cannot hash the password: {error}"))?
            .map(|hash| hash.to_string());
        self.users.insert(name, User { role, password_hash });
        Ok(())
    }

    pub fn remove_user(&mut self, name: &Name) -> Result<()> {
        self.users.remove(name).map(drop).with_context(|| format!("there is no user {name}"))
    }

    pub fn set_token(&mut self, name: Name, role: TokenRole, token: &str) {
        self.tokens.insert(name, Token { role, sha256: digest(token.as_bytes()) });
    }

    pub fn remove_token(&mut self, name: &Name) -> Result<()> {
        self.tokens.remove(name).map(drop).with_context(|| format!("there is no token {name}"))
    }

    pub(super) fn role(&self, name: &Name) -> Option<Role> {
        self.users.get(name).map(|user| user.role)
    }

    pub(super) fn password_hash(&self, name: &Name) -> Option<&str> {
        self.users.get(name)?.password_hash.as_deref()
    }

    /// Compares digests, so the time it takes says nothing about the token.
    pub(super) fn token_role(&self, token: &str) -> Option<TokenRole> {
        let sha256 = digest(token.as_bytes());
        self.tokens.values().find(|known| known.sha256 == sha256).map(|known| known.role)
    }

    pub(super) fn token_name(&self, token: &str) -> Option<Name> {
        let sha256 = digest(token.as_bytes());
        self.tokens.iter().find(|(_, known)| known.sha256 == sha256).map(|(name, _)| name.clone())
    }

    pub(super) fn summary(&self) -> String {
        format!("{} users and {} tokens", self.users.len(), self.tokens.len())
    }
}

pub fn new_secret() -> String {
    hex::encode(rand::random::<[u8; 24]>())
}

pub(super) fn digest(secret: &[u8]) -> String {
    hex::encode(Sha256::digest(secret))
}

pub(super) fn verify(hash: &str, password: &[u8]) -> bool {
    PasswordHash::new(hash)
        .is_ok_and(|hash| Argon2::default().verify_password(password, &hash).is_ok())
}
