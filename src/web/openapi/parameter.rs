//! The description of a query parameter.

use utoipa::openapi::{
    ObjectBuilder, Required, Type,
    path::{self, ParameterBuilder, ParameterIn},
};

/// A query parameter. It is optional, unless [`Self::required`] says otherwise.
#[derive(Clone, Copy)]
pub struct Parameter {
    name: &'static str,
    value: ValueType,
    description: Option<&'static str>,
    is_required: bool,
}

#[derive(Clone, Copy)]
enum ValueType {
    Text,
    Integer,
    Number,
    Boolean,
    OneOf(&'static [&'static str]),
}

impl Parameter {
    const fn new(name: &'static str, value: ValueType) -> Self {
        Self { name, value, description: None, is_required: false }
    }

    pub const fn text(name: &'static str) -> Self {
        Self::new(name, ValueType::Text)
    }

    pub const fn integer(name: &'static str) -> Self {
        Self::new(name, ValueType::Integer)
    }

    pub const fn number(name: &'static str) -> Self {
        Self::new(name, ValueType::Number)
    }

    pub const fn boolean(name: &'static str) -> Self {
        Self::new(name, ValueType::Boolean)
    }

    pub const fn one_of(name: &'static str, words: &'static [&'static str]) -> Self {
        Self::new(name, ValueType::OneOf(words))
    }

    pub const fn about(self, description: &'static str) -> Self {
        Self { description: Some(description), ..self }
    }

    pub const fn required(self) -> Self {
        Self { is_required: true, ..self }
    }

    pub(super) fn build(self) -> path::Parameter {
        let of_type = |schema_type| ObjectBuilder::new().schema_type(schema_type);
        let schema = match self.value {
            ValueType::Text => of_type(Type::String),
            ValueType::Integer => of_type(Type::Integer),
            ValueType::Number => of_type(Type::Number),
            ValueType::Boolean => of_type(Type::Boolean),
            ValueType::OneOf(words) => of_type(Type::String).enum_values(Some(words.to_vec())),
        };
        ParameterBuilder::new()
            .name(self.name)
            .parameter_in(ParameterIn::Query)
            .required(if self.is_required { Required::True } else { Required::False })
            .description(self.description)
            .schema(Some(schema))
            .build()
    }
}
