//! OpenAPI descriptions of the flattened parts of events that utoipa cannot derive.

// The types only describe JSON, and are never built.
#![allow(dead_code)]

/// A position, where one is known.
#[derive(utoipa::ToSchema)]
pub struct OptionalPosition {
    #[schema(nullable = false)]
    latitude: Option<f64>,
    #[schema(nullable = false)]
    longitude: Option<f64>,
}

/// A timestamp, or parts of a time, or neither.
#[derive(utoipa::ToSchema)]
pub struct TimeFields {
    #[schema(nullable = false)]
    timestamp: Option<String>,
    hour: Option<u8>,
    day_of_week: Option<u8>,
    month: Option<u8>,
}
