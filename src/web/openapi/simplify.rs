//! Rewrites the schemas that utoipa derives, so that they show the JSON and not our structs.
//!
//! utoipa describes a flattened field as `allOf`, and every `Option` as nullable. A client should
//! see one object, whose optional fields are absent and not null.

use std::collections::BTreeSet;

use serde_json::{Map, Value, json};

const SCHEMAS: &str = "/components/schemas";
const REFERENCE_PREFIX: &str = "#/components/schemas/";

/// The optional fields that are sent as null when they have no value, by schema.
const SENT_AS_NULL: &[(&str, &[&str])] = &[
    ("Error", &["field"]),
    ("Health", &["drift"]),
    ("ModelFigures", &["shadow"]),
    ("Observation", &["hour", "day_of_week", "month"]),
    ("Outcome", &["previous_severity"]),
    ("RoadUsers", &["state"]),
    ("Station", &["rain_mm"]),
    ("Statistics", &["precision", "recall", "f1"]),
];

/// Simplifies every schema of a document, and removes those that nothing refers to any more.
pub fn simplify(mut document: Value) -> Value {
    let derived = document.pointer(SCHEMAS).and_then(Value::as_object).cloned().unwrap_or_default();
    let mut simplified = Map::new();
    document["components"]["schemas"] = Value::Null;
    let mut wanted = BTreeSet::new();
    collect_references(&document, &mut wanted);
    while let Some(name) = wanted.pop_first() {
        if !simplified.contains_key(&name) {
            let mut schema = merge_all_of(&derived[&name], &derived);
            remove_nulls(&name, &mut schema);
            collect_references(&schema, &mut wanted);
            simplified.insert(name, schema);
        }
    }
    document["components"]["schemas"] = simplified.into();
    document
}

/// Gives the name of the schema that this one refers to, if it is a reference.
fn referred_name(schema: &Value) -> Option<&str> {
    schema["$ref"].as_str()?.strip_prefix(REFERENCE_PREFIX)
}

fn collect_references(value: &Value, names: &mut BTreeSet<String>) {
    names.extend(referred_name(value).map(str::to_owned));
    match value {
        Value::Object(object) => object.values().for_each(|part| collect_references(part, names)),
        Value::Array(array) => array.iter().for_each(|part| collect_references(part, names)),
        _ => {}
    }
}

/// Gives the other alternative of a schema that is `oneOf` null and something else.
fn besides_null(schema: &Value) -> Option<&Value> {
    match schema["oneOf"].as_array()?.as_slice() {
        [null, other] | [other, null] if null["type"] == "null" => Some(other),
        _ => None,
    }
}

/// Merges the parts of an `allOf` into one object. The fields of an optional part are optional.
fn merge_all_of(schema: &Value, derived: &Map<String, Value>) -> Value {
    let Some(parts) = schema["allOf"].as_array() else { return schema.clone() };
    let mut properties = Map::new();
    let mut required = Vec::new();
    for part in parts {
        let optional = besides_null(part);
        let part = optional.unwrap_or(part);
        let part = merge_all_of(referred_name(part).map_or(part, |name| &derived[name]), derived);
        properties.extend(part["properties"].as_object().cloned().unwrap_or_default());
        if optional.is_none() {
            required.extend(part["required"].as_array().cloned().unwrap_or_default());
        }
    }
    let mut merged = json!({"type": "object", "properties": properties, "required": required});
    if let Some(description) = schema.get("description") {
        merged["description"] = description.clone();
    }
    merged
}

/// Takes null out of the types of an object's optional fields, except those in [`SENT_AS_NULL`].
fn remove_nulls(name: &str, schema: &mut Value) {
    let required = schema["required"].as_array().cloned().unwrap_or_default();
    let Some(Value::Object(properties)) = schema.get_mut("properties") else { return };
    for (field, property) in properties {
        let is_listed = |(schema, fields): &(&str, &[&str])| {
            *schema == name && fields.contains(&field.as_str())
        };
        if required.iter().any(|one| one == field) || SENT_AS_NULL.iter().any(is_listed) {
            continue;
        }
        if let Some(other) = besides_null(property) {
            *property = other.clone();
        } else if let Some([other, null]) = property["type"].as_array().map(Vec::as_slice)
            && null == "null"
        {
            property["type"] = other.clone();
        }
    }
}
