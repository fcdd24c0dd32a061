//! The OpenAPI description keeps everything that a release has offered.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::support::*;

const RELEASED: &str = include_str!("../fixtures/openapi-2a818a8.json");

/// Lists what a description promises, one line for each route, parameter, field, type and value.
struct Promises<'a> {
    document: &'a Value,
    lines: BTreeSet<String>,
}

impl<'a> Promises<'a> {
    fn of(document: &'a Value) -> BTreeSet<String> {
        let mut promises = Self { document, lines: BTreeSet::new() };
        for (name, _) in entries(&document["components"]["schemas"]) {
            promises.lines.insert(format!("schema {name}"));
        }
        for (path, methods) in entries(&document["paths"]) {
            for (method, operation) in entries(methods) {
                promises.add_operation(&format!("{method} {path}"), operation);
            }
        }
        promises.lines
    }

    fn resolve(&self, value: &'a Value) -> &'a Value {
        let Some(reference) = value["$ref"].as_str() else { return value };
        let target = self.document.pointer(&reference[1..]);
        self.resolve(target.unwrap_or_else(|| panic!("{reference} leads nowhere")))
    }

    fn add_operation(&mut self, route: &str, operation: &'a Value) {
        for parameter in items(&operation["parameters"]) {
            let parameter = self.resolve(parameter);
            let need = if parameter["required"] == true { "needed" } else { "optional" };
            let place = format!("{route} ?{} ({need})", parameter["name"]);
            self.add_schema(&place, &parameter["schema"], false);
        }
        for (media, content) in entries(&operation["requestBody"]["content"]) {
            self.add_schema(&format!("{route} takes {media} "), &content["schema"], false);
        }
        for (status, response) in entries(&operation["responses"]) {
            self.lines.insert(format!("{route} {status}"));
            for (media, content) in entries(&self.resolve(response)["content"]) {
                self.add_schema(&format!("{route} {status} {media} "), &content["schema"], true);
            }
        }
    }

    fn add_schema(&mut self, place: &str, schema: &'a Value, is_response: bool) {
        // A model's figures hold those of its shadow, which have the same schema.
        if place.contains(".shadow.shadow.") {
            return;
        }
        let schema = self.resolve(schema);
        for alternative in items(&schema["oneOf"]) {
            self.add_schema(place, alternative, is_response);
        }
        let single_type = schema.get("type").filter(|kind| kind.is_string());
        for kind in items(&schema["type"]).chain(single_type) {
            self.lines.insert(format!("{place} may be {kind}"));
        }
        for value in items(&schema["enum"]) {
            self.lines.insert(format!("{place} has the value {value}"));
        }
        for (name, field) in entries(&schema["properties"]) {
            let place = format!("{place}.{name}");
            let is_required = items(&schema["required"]).any(|required| required == name);
            // A response must keep sending a field, and a request must stay valid without one.
            if is_required == is_response {
                self.lines.insert(format!("{place} is required: {is_required}"));
            }
            self.add_schema(&place, field, is_response);
        }
        for key in ["items", "additionalProperties"] {
            if schema[key].is_object() {
                self.add_schema(&format!("{place}[]"), &schema[key], is_response);
            }
        }
    }
}

fn entries(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

fn items(array: &Value) -> impl Iterator<Item = &Value> {
    array.as_array().into_iter().flatten()
}

#[test]
fn no_released_route_parameter_field_type_or_value_goes_away() {
    let released = Promises::of(&serde_json::from_str(RELEASED).unwrap());
    assert!(released.len() > 2000, "only {} promises were read", released.len());
    let current = succeeds(&mut milepost(&["openapi"]));
    let current = Promises::of(&serde_json::from_str(&current).unwrap());
    let gone: Vec<_> = released.difference(&current).collect();
    assert!(gone.is_empty(), "{gone:#?}");
}
