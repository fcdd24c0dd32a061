//! The TOML file. Its keys are the flags' names, and its values become their defaults, so each
//! setting is declared once and flags override variables, which override the file.

use std::{
    io::Write,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use clap::{Arg, Args, Command, FromArgMatches};
use toml::Value;

use super::{serve::DATA_DIR, settings::ServeArgs};
use crate::{node, table::read_toml};

#[derive(clap::Subcommand)]
pub enum Subcommand {
    /// Read the file, the MILEPOST_ variables and the files that they name, as `serve` would, and start nothing
    Check {
        #[arg(env = "MILEPOST_CONFIG")]
        file: PathBuf,
    },
}

/// Runs `milepost config check`.
pub fn check(path: &Path) -> Result<()> {
    let command = apply(path, ServeArgs::augment_args(Command::new("milepost")))?;
    let args = ServeArgs::from_arg_matches(&command.get_matches_from(["milepost"]))?;
    node::check(&node::Settings { config: Some(path.to_owned()), ..args.into_settings(DATA_DIR) })?;
    Ok(writeln!(std::io::stdout(), "{} is valid", path.display())?)
}

/// Makes the file's values the defaults of the command's flags. An unknown key is an error.
pub fn apply(path: &Path, mut command: Command) -> Result<Command> {
    let mut settings = read_toml::<toml::Table>(path)?;
    // Alerts have no flag, and the node reads them itself.
    settings.remove("alert");
    for (key, value) in settings {
        let long = key.replace('_', "-");
        let setting =
            command.get_arguments().find(|arg| arg.get_long() == Some(&long) && long != "config");
        let setting = setting.with_context(|| {
            format!("{}: {key} is not a setting; see `milepost serve --help`", path.display())
        })?;
        let values =
            checked_words(setting, value).with_context(|| format!("{}: {key}", path.display()))?;
        let id = setting.get_id().clone();
        command = command.mut_arg(id, |arg| arg.default_values(values).hide_default_value(true));
    }
    Ok(command)
}

/// Turns a value into the words of a command line, and checks each with the flag's own parser.
fn checked_words(setting: &Arg, value: Value) -> Result<Vec<String>> {
    let word = |value| match value {
        Value::String(text) => Ok(text),
        Value::Integer(_) | Value::Float(_) | Value::Boolean(_) => Ok(value.to_string()),
        _ => bail!("must be text, a number, true or false"),
    };
    let words: Vec<String> = match value {
        Value::Array(values) if setting.get_value_delimiter().is_some() => {
            values.into_iter().map(word).collect::<Result<_>>()?
        }
        value => vec![word(value)?],
    };
    let alone = Arg::new("value")
        .value_parser(setting.get_value_parser().clone())
        .value_delimiter(setting.get_value_delimiter());
    for word in &words {
        let parsed = Command::new("milepost")
            .arg(alone.clone())
            .try_get_matches_from(["milepost", "--", word]);
        if let Err(error) = parsed {
            let cause = std::error::Error::source(&error)
                .map_or_else(|| "see `milepost serve --help`".to_owned(), ToString::to_string);
            bail!("{word:?} is not valid: {cause}");
        }
    }
    Ok(words)
}
