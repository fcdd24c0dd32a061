//! A CEL expression over the fields of a prediction.
//!
//! The library checks no types, so an expression is tried part by part on a made-up prediction that
//! has every field. On a real one, an error then means that a field is absent.

use std::{
    collections::HashMap,
    sync::{Arc, LazyLock},
};

use anyhow::{Result, anyhow, bail, ensure};
use cel::{
    Context, Env, IdedExpr, Program, Value,
    common::ast::{Expr, operators},
};
use serde_json::{Map, Value as Json, json, value::RawValue};

/// A longer one could overflow the parser's stack.
const MAX_BYTES: usize = 2000;
const MAX_DEPTH: usize = 40;
/// Stands for every key of an object whose keys are not fixed.
const ANY_KEY: &str = "*";

static ENV: LazyLock<Arc<Env>> = LazyLock::new(|| Arc::new(Env::stdlib()));
/// A prediction with every field that the API describes.
static SAMPLE: LazyLock<Json> = LazyLock::new(|| {
    let description = crate::web::openapi::description();
    let schemas = &description["components"]["schemas"];
    let mut sample = sample_of(&schemas["Prediction"], schemas);
    sample["probabilities"] = json!([0.25, 0.25, 0.25, 0.25]);
    sample
});

fn sample_of(schema: &Json, schemas: &Json) -> Json {
    if let Some(name) = schema["$ref"].as_str().and_then(|it| it.rsplit('/').next()) {
        return sample_of(&schemas[name], schemas);
    }
    if let Some(first) = ["oneOf", "allOf", "anyOf"].iter().find_map(|key| schema[key].get(0)) {
        return sample_of(first, schemas);
    }
    match schema["type"].as_str().or(schema["type"][0].as_str()) {
        Some("boolean") => json!(true),
        Some("integer") => json!(1),
        Some("number") => json!(1.5),
        Some("array") => vec![sample_of(&schema["items"], schemas); 5].into(),
        Some("object") => {
            let fields = schema["properties"].as_object().into_iter().flatten();
            let open = schema
                .get("additionalProperties")
                .filter(|it| it.is_object())
                .map(|it| (ANY_KEY, it));
            let fields = fields.map(|(name, it)| (name.as_str(), it)).chain(open);
            Map::from_iter(fields.map(|(name, it)| (name.to_owned(), sample_of(it, schemas))))
                .into()
        }
        _ => json!("1"),
    }
}

/// Converts JSON, with every whole number as an `int`, which is what a number in an expression is.
fn value_of(json: &Json) -> Value {
    match json {
        Json::Null => Value::Null,
        Json::Bool(flag) => Value::Bool(*flag),
        Json::Number(number) => number
            .as_i64()
            .map_or_else(|| Value::Float(number.as_f64().unwrap_or_default()), Value::Int),
        Json::String(text) => text.as_str().into(),
        Json::Array(items) => Vec::from_iter(items.iter().map(value_of)).into(),
        Json::Object(fields) => fields
            .iter()
            .map(|(name, it)| (name.clone(), value_of(it)))
            .collect::<HashMap<_, _>>()
            .into(),
    }
}

/// An expression that has been checked.
pub struct Condition {
    program: Program,
    /// The fields at the top of a prediction that it reads.
    variables: Vec<String>,
}

impl Condition {
    /// Compiles an expression. The error names a mistake of syntax, an unknown field or a wrong type.
    pub fn new(text: &str) -> Result<Self> {
        ensure!(text.len() <= MAX_BYTES, "it is over {MAX_BYTES} bytes");
        ensure!(
            text.matches(['(', '[', '{']).count() <= MAX_DEPTH,
            "it has over {MAX_DEPTH} brackets"
        );
        let program =
            Program::compile(text).map_err(|errors| anyhow!("it is not valid CEL: {errors}"))?;
        let mut checker =
            Checker { sample: SAMPLE.clone(), variables: Vec::new(), locals: Vec::new() };
        checker.check(program.expression())?;
        let result = checker.evaluate(program.expression())?;
        ensure!(
            matches!(result, Value::Bool(_)),
            "it gives {}, not true or false",
            kind_of(&result)
        );
        Ok(Self { program, variables: checker.variables })
    }

    /// Tests a prediction's JSON. Returns `None` if that lacks a field that decides the matter.
    pub fn holds(&self, prediction: &str) -> Option<bool> {
        let fields: HashMap<&str, &RawValue> = serde_json::from_str(prediction).ok()?;
        let mut context = Context::with_env(ENV.clone());
        for name in &self.variables {
            let value = match fields.get(name.as_str()) {
                Some(raw) => value_of(&serde_json::from_str(raw.get()).ok()?),
                // A flag is left out where it is false.
                None if SAMPLE[name].is_boolean() => Value::Bool(false),
                None => Value::Null,
            };
            context.add_variable_from_value(name.as_str(), value);
        }
        match self.program.execute(&context) {
            Ok(Value::Bool(holds)) => Some(holds),
            _ => None,
        }
    }
}

struct Checker {
    sample: Json,
    variables: Vec<String>,
    /// The names that the macros around the present part have bound.
    locals: Vec<String>,
}

impl Checker {
    fn check(&mut self, part: &IdedExpr) -> Result<()> {
        if let Some(path) = path_of(&part.expr) {
            return self.check_path(&path);
        }
        match &part.expr {
            Expr::Select(select) => self.check(&select.operand)?,
            Expr::List(list) => list.elements.iter().try_for_each(|it| self.check(it))?,
            Expr::Map(_) | Expr::Struct(_) => bail!("it has a map, which a condition cannot use"),
            Expr::Comprehension(each) => {
                self.check(&each.iter_range)?;
                let outer = self.locals.len();
                self.locals.extend([each.iter_var.clone(), each.accu_var.clone()]);
                self.check(&each.loop_step)?;
                self.locals.truncate(outer);
            }
            Expr::Call(call) => {
                call.target
                    .as_deref()
                    .into_iter()
                    .chain(&call.args)
                    .try_for_each(|it| self.check(it))?;
                if self.locals.is_empty() {
                    self.check_types(part, &call.func_name, &call.args)?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn check_path(&mut self, path: &[&str]) -> Result<()> {
        if self.locals.iter().any(|name| name == path[0]) {
            return Ok(());
        }
        let mut within = &mut self.sample;
        for (depth, name) in path.iter().enumerate() {
            let Some(fields) = within.as_object_mut() else {
                bail!(
                    "{} has no fields, so {} is unknown",
                    path[..depth].join("."),
                    path.join(".")
                );
            };
            if let Some(any) = fields.get(ANY_KEY).cloned() {
                fields.entry(*name).or_insert(any);
            }
            if !fields.contains_key(*name) {
                let hint = match depth == 0 && SAMPLE["event"].get(name).is_some() {
                    true => format!("use event.{name}"),
                    false => format!(
                        "there are {}",
                        Vec::from_iter(fields.keys().map(String::as_str)).join(", ")
                    ),
                };
                bail!("{} is no field of a prediction: {hint}", path[..=depth].join("."));
            }
            within = &mut fields[*name];
        }
        if !self.variables.iter().any(|name| name == path[0]) {
            self.variables.push(path[0].to_owned());
        }
        Ok(())
    }

    /// Tries one call. CEL lets values of two types be unequal, which here is always a mistake.
    fn check_types(&self, call: &IdedExpr, function: &str, args: &[IdedExpr]) -> Result<()> {
        self.evaluate(call)?;
        let values: Vec<Value> = args.iter().map(|it| self.evaluate(it)).collect::<Result<_>>()?;
        let pairs: Vec<[&Value; 2]> = match (function, &values[..]) {
            (operators::EQUALS | operators::NOT_EQUALS, [one, other]) => vec![[one, other]],
            (operators::IN, [one, Value::List(others)]) => {
                others.iter().map(|other| [one, other]).collect()
            }
            (operators::LOGICAL_AND | operators::LOGICAL_OR, all) => {
                let other = all.iter().find(|it| !matches!(it, Value::Bool(_)));
                return other.map_or(Ok(()), |it| {
                    Err(anyhow!("it joins {} with && or ||, which take true or false", kind_of(it)))
                });
            }
            _ => Vec::new(),
        };
        for [one, other] in pairs.into_iter().map(|pair| pair.map(kind_of)) {
            ensure!(
                one == other || [one, other].contains(&"null"),
                "it compares {one} with {other}"
            );
        }
        Ok(())
    }

    fn evaluate(&self, part: &IdedExpr) -> Result<Value> {
        let mut context = Context::with_env(ENV.clone());
        for name in &self.variables {
            context.add_variable_from_value(name.as_str(), value_of(&self.sample[name]));
        }
        match context.resolve(part) {
            // It comes of the made-up numbers.
            Err(
                cel::ExecutionError::DivisionByZero(value)
                | cel::ExecutionError::RemainderByZero(value),
            ) => Ok(value),
            result => result.map_err(|error| anyhow!("it cannot be computed: {error}")),
        }
    }
}

/// Gives the names in `a.b.c`, if the expression is no more than that.
fn path_of(expr: &Expr) -> Option<Vec<&str>> {
    match expr {
        Expr::Ident(name) => Some(vec![name]),
        Expr::Select(select) => {
            Some([path_of(&select.operand.expr)?, vec![&select.field]].concat())
        }
        _ => None,
    }
}

fn kind_of(value: &Value) -> &'static str {
    match value {
        Value::Int(_) | Value::UInt(_) | Value::Float(_) => "a number",
        Value::String(_) => "text",
        Value::Bool(_) => "true or false",
        Value::List(_) => "a list",
        Value::Null => "null",
        _ => "an object",
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{prediction, start};

    #[test]
    fn a_mistake_is_named() {
        for (text, cause) in [
            ("predicted_severity >=", "not valid CEL"),
            ("state == 'OH'", "use event.state"),
            ("simulated || event.stat == 'OH'", "event.stat is no field"),
            ("has(event.stret)", "event.stret is no field"),
            ("predicted_severity == '4'", "compares a number with text"),
            ("event.state in ['OH', 3]", "compares text with a number"),
            ("simulated || event.state > 3", "cannot be computed"),
            ("simulated || event.hour", "joins a number"),
            ("probabilities[4] > 0.5", "cannot be computed"),
            ("event.street.has('I')", "cannot be computed"),
            ("probabilities.exists(p, q > 0.5)", "q is no field"),
            ("predicted_severity", "gives a number"),
        ] {
            let error = Condition::new(text).err().unwrap_or_else(|| panic!("{text} has passed"));
            assert!(error.to_string().contains(cause), "{text}: {error}");
        }
    }

    #[test]
    fn a_condition_reads_the_prediction_and_an_absent_field_decides_nothing() {
        let event = json!({"latitude": 40, "longitude": -84, "state": "OH", "street": "I-70 W", "temperature": 30});
        let prediction = serde_json::to_string(&prediction(event, start())).unwrap();
        for (text, expected) in [
            ("event.state == \"OH\" && predicted_severity + 1 >= 3", Some(true)),
            ("event.temperature < 32 && event.temperature == 30 && event.hour < 24.5", Some(true)),
            ("probabilities[2] + probabilities[3] > 0.5", Some(false)),
            ("probabilities.exists(p, p > 0.5) && event.street.matches('^I-')", Some(true)),
            ("!detected && origin.time == 'arrival' && injury == null", Some(true)),
            ("injury.fatal_or_severe > 0.2", None),
            ("injury.fatal_or_severe > 0.2 || event.state in ['MI', 'OH']", Some(true)),
            ("has(event.pedestrian) && event.pedestrian", Some(false)),
        ] {
            assert_eq!(Condition::new(text).unwrap().holds(&prediction), expected, "{text}");
        }
    }
}
