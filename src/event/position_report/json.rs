//! Reads the values of a parsed message as leniently as those of our own format.

use std::borrow::Cow;

use serde_json::Value;

use super::no_coordinates;
use crate::event::{Position, ValidationError, value};

/// Gives a value as text. `None` for null and for other ways to write "no value".
pub fn text(json: &Value) -> Option<Cow<'_, str>> {
    let text: Cow<str> = match json {
        Value::Null => return None,
        Value::String(text) => text.trim().into(),
        other => other.to_string().into(),
    };
    (!value::is_blank(&text)).then_some(text)
}

/// Gives the first of these values that is not blank, as text.
pub fn first_text<const N: usize>(candidates: [&Value; N]) -> Option<String> {
    candidates.into_iter().find_map(text).map(Cow::into_owned)
}

/// Reads a number, which may be in quotes.
pub fn number(json: &Value) -> Option<f64> {
    json.as_f64().or_else(|| value::number(json.as_str()?.trim()))
}

/// Reads true or false, in any of the usual spellings.
pub fn flag(json: &Value) -> Option<bool> {
    value::flag(&text(json)?)
}

/// Reads the position in two fields of an object of this `format`. They must be there, but they are
/// null without a fix.
pub fn position(
    object: &Value,
    [latitude, longitude]: [&str; 2],
    format: &str,
) -> Result<Option<Position>, ValidationError> {
    let (Some(latitude), Some(longitude)) = (object.get(latitude), object.get(longitude)) else {
        return Err(no_coordinates(format));
    };
    super::position(text(latitude).as_deref(), text(longitude).as_deref())
}

/// Gives the only item of a list of positions, as one message is read as one position.
pub fn only_item<'a>(items: &'a Value, name: &'static str) -> Result<&'a Value, ValidationError> {
    match items.as_array().map(Vec::as_slice) {
        Some([item]) => Ok(item),
        _ => Err(ValidationError::new(name, "must have one item: send several as a plain array")),
    }
}
