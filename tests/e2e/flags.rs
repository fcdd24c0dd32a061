//! The command line keeps everything that a release has offered.

use std::collections::BTreeSet;

use crate::support::*;

/// The entries of a help page's lists, each on one line. Subcommands are listed apart.
#[derive(Default)]
struct HelpPage {
    subcommands: Vec<String>,
    arguments: Vec<String>,
}

impl HelpPage {
    fn of(command: &[&str]) -> Self {
        let mut page = Self::default();
        let mut heading = "";
        let help = succeeds(milepost(command).arg("-h"));
        for line in help.lines() {
            let text = line.trim_start();
            match line.len() - text.len() {
                0 => heading = text,
                2 if heading == "Commands:" => page.subcommands.push(first_word(text).to_owned()),
                2 | 6 => page.arguments.push(text.to_owned()),
                // clap moves a long description to the next line.
                _ => {
                    if let Some(argument) = page.arguments.last_mut() {
                        argument.push_str("  ");
                        argument.push_str(text);
                    }
                }
            }
        }
        page
    }
}

fn first_word(text: &str) -> &str {
    text.split(' ').next().unwrap()
}

/// The text of a note such as `[default: 8]`.
fn note<'a>(description: &'a str, label: &str) -> Option<&'a str> {
    let (_, rest) = description.rsplit_once(&format!("[{label}: "))?;
    Some(rest.split_once(']')?.0)
}

/// Adds a line for each thing that an entry such as `-h, --help  Print help` promises.
fn add_argument(command: &str, entry: &str, facts: &mut BTreeSet<String>) {
    let (mut usage, description) = entry.split_once("  ").unwrap_or((entry, ""));
    let mut details = Vec::new();
    if let Some((short, long)) = usage.split_once(", ") {
        details.push(format!("short {short}"));
        usage = long;
    }
    if usage.contains(' ') {
        details.push("takes a value".to_owned());
    }
    if let Some(variable) = note(description, "env") {
        details.push(format!("env {}", variable.trim_end_matches('=')));
    }
    match note(description, "default") {
        // A default such as "the host name" is prose, which may be reworded.
        Some(default) if default.contains(' ') => details.push("default in words".to_owned()),
        Some(default) => details.push(format!("default {default}")),
        None => {}
    }
    if let Some(values) = note(description, "possible values") {
        details.extend(values.split(", ").map(|value| format!("value {value}")));
    }
    let name = format!("{command} {}", first_word(usage));
    facts.extend(details.iter().map(|detail| format!("{name}: {detail}")));
    // An argument that is optional can still be given.
    facts.insert(name.replace('[', "<").replace(']', ">"));
    facts.insert(name);
}

/// Adds a line for the command, for each of its arguments, and likewise for its subcommands.
fn add_command(command: &[&str], facts: &mut BTreeSet<String>) {
    let name = [&["milepost"], command].concat().join(" ");
    let page = HelpPage::of(command);
    for entry in &page.arguments {
        add_argument(&name, entry, facts);
    }
    for subcommand in page.subcommands.iter().filter(|subcommand| *subcommand != "help") {
        add_command(&[command, &[subcommand.as_str()]].concat(), facts);
    }
    facts.insert(name);
}

#[test]
fn no_released_subcommand_flag_variable_value_or_default_goes_away() {
    let mut facts = BTreeSet::new();
    add_command(&[], &mut facts);
    let released = include_str!("../fixtures/flags-2a818a8.txt");
    let gone: Vec<&str> = released.lines().filter(|fact| !facts.contains(*fact)).collect();
    assert!(gone.is_empty(), "the help no longer has:\n{}", gone.join("\n"));
}
