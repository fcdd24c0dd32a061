//! `milepost user` and `milepost token`.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use anyhow::{Result, ensure};

use super::{choice::choice, login::first_line};
use crate::{
    access::{Credentials, Role, TokenRole, new_secret},
    event::Name,
};

#[derive(clap::Args)]
pub struct Entry {
    name: Name,
    /// The credentials file; a running service reads it again within a second
    #[arg(long, env = "MILEPOST_CREDENTIALS", value_name = "FILE")]
    credentials: PathBuf,
}

#[derive(clap::Subcommand)]
pub enum UserCommand {
    /// Add or replace a user, and print a new password once
    Add {
        #[command(flatten)]
        entry: Entry,
        #[arg(long, value_parser = choice::<Role>(), default_value = "device")]
        role: Role,
        /// Take the password from standard input
        #[arg(long)]
        password_stdin: bool,
        /// Give no password: the user shows a certificate with this common name
        #[arg(long, conflicts_with = "password_stdin")]
        certificate: bool,
    },
    /// Remove a user
    Remove(Entry),
}

#[derive(clap::Subcommand)]
pub enum TokenCommand {
    /// Add or replace a token, and print it once
    Add {
        #[command(flatten)]
        entry: Entry,
        #[arg(long, value_parser = choice::<TokenRole>(), default_value = "read")]
        role: TokenRole,
    },
    /// Remove a token
    Remove(Entry),
}

pub fn user(command: &UserCommand) -> Result<()> {
    match command {
        UserCommand::Add { entry, role, password_stdin, certificate } => {
            let set = |password| {
                Credentials::edit(&entry.credentials, |all| {
                    all.set_user(entry.name.clone(), *role, password)
                })
            };
            if *certificate || *role == Role::Blocked {
                return set(None);
            }
            let mut password = String::new();
            if *password_stdin {
                io::stdin().read_line(&mut password)?;
                ensure!(
                    !first_line(&password).is_empty(),
                    "the password on standard input is empty"
                );
                return set(Some(first_line(&password)));
            }
            password = new_secret();
            set(Some(&password))?;
            Ok(writeln!(io::stdout(), "{password}")?)
        }
        UserCommand::Remove(entry) => {
            Credentials::edit(&entry.credentials, |all| all.remove_user(&entry.name))
        }
    }
}

pub fn token(command: &TokenCommand) -> Result<()> {
    match command {
        TokenCommand::Add { entry, role } => {
            let token = new_secret();
            Credentials::edit(&entry.credentials, |all| {
                all.set_token(entry.name.clone(), *role, &token);
                Ok(())
            })?;
            Ok(writeln!(io::stdout(), "{token}")?)
        }
        TokenCommand::Remove(entry) => {
            Credentials::edit(&entry.credentials, |all| all.remove_token(&entry.name))
        }
    }
}
