//! Prints the result of an analysis as lines and tables of text.

use std::fmt::{self, Display, Formatter};

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;

type Object = IndexMap<String, Item>;

/// A part of a result. Unlike those of a [`Value`], its keys keep the order of the struct's fields.
#[derive(Deserialize)]
#[serde(untagged)]
enum Item {
    Table(Vec<Object>),
    Object(Object),
    Value(Value),
}

/// Lays out a result as text, from its JSON, so that the two always show the same fields.
pub fn render(result: &impl Serialize) -> serde_json::Result<String> {
    let item: Item = serde_json::from_str(&serde_json::to_string(result)?)?;
    Ok(item.to_string())
}

impl Display for Item {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Value(value) => f.write_str(&text(value)),
            Self::Object(object) => write_object(f, object, ""),
            Self::Table(rows) => write_table(f, rows),
        }
    }
}

fn text(value: &Value) -> String {
    match (value, value.as_f64()) {
        (Value::Null, _) => "-".to_owned(),
        // Control characters from a file must not reach the terminal.
        (Value::String(text), _) => text.replace(char::is_control, " "),
        (_, Some(small @ 0.0..1.0)) if value.is_f64() => format!("{small:.4}"),
        (_, Some(number)) if value.is_f64() => format!("{number:.2}"),
        _ => value.to_string(),
    }
}

fn words(name: &str) -> String {
    name.replace('_', " ")
}

/// Writes a line for each plain value, and each table under its name. Empty tables are left out.
fn write_object(f: &mut Formatter, object: &Object, prefix: &str) -> fmt::Result {
    for (name, item) in object {
        let name = words(name);
        match item {
            Item::Value(value) => writeln!(f, "{name:24}{}", text(value))?,
            Item::Object(inner) if inner.values().all(|item| matches!(item, Item::Value(_))) => {
                let parts: Vec<_> =
                    inner.iter().map(|(name, item)| format!("{}: {item}", words(name))).collect();
                writeln!(f, "{name:24}{}", parts.join(", "))?;
            }
            Item::Object(inner) => {
                writeln!(f, "\n{prefix}{name}")?;
                write_object(f, inner, &format!("{prefix}{name}: "))?;
            }
            Item::Table(rows) if rows.is_empty() => {}
            Item::Table(rows) => {
                writeln!(f, "\n{prefix}{name}")?;
                write_table(f, rows)?;
            }
        }
    }
    Ok(())
}

struct Cell<'a> {
    heading: String,
    value: &'a Value,
}

/// Flattens a row. The columns of a breakdown are headed by their classes alone.
fn cells<'a>(row: &'a Object, prefix: &str) -> Vec<Cell<'a>> {
    let mut flat = Vec::new();
    for (name, item) in row {
        match item {
            Item::Value(value) => {
                flat.push(Cell { heading: format!("{prefix}{}", words(name)), value });
            }
            Item::Object(inner) if name.ends_with("breakdown") => flat.extend(cells(inner, prefix)),
            Item::Object(inner) => flat.extend(cells(inner, &format!("{} ", words(name)))),
            Item::Table(_) => {}
        }
    }
    flat
}

/// Writes aligned columns, and leaves out those that have no value.
fn write_table(f: &mut Formatter, rows: &[Object]) -> fmt::Result {
    let rows: Vec<_> = rows.iter().map(|row| cells(row, "")).collect();
    let mut lines = vec![String::new(); rows.len() + 1];
    for (index, first) in rows.first().into_iter().flatten().enumerate() {
        let values = || rows.iter().map(|row| row[index].value);
        if values().all(Value::is_null) {
            continue;
        }
        let mut texts = vec![first.heading.clone()];
        texts.extend(values().map(text));
        let width = texts.iter().map(|text| text.chars().count()).max().unwrap_or(0);
        let is_text = values().any(Value::is_string);
        for (line, text) in lines.iter_mut().zip(texts) {
            *line +=
                &if is_text { format!("  {text:width$}") } else { format!("  {text:>width$}") };
        }
    }
    lines.iter().try_for_each(|line| writeln!(f, "{}", line.trim_end()))
}
