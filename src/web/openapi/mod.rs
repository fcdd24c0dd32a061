//! Generates the OpenAPI description from the routes and the structs that they return.

mod endpoint;
mod parameter;
pub(super) mod requests;
mod simplify;

use std::sync::LazyLock;

use serde_json::Value;
use utoipa::openapi::{
    ComponentsBuilder, InfoBuilder, OpenApiBuilder, Paths, SecurityRequirement,
    security::{Http, HttpAuthScheme, SecurityScheme},
};

pub(super) use endpoint::Endpoint;
pub(super) use parameter::Parameter;

use super::{
    Route,
    reply::{ErrorBody, Json, JsonResult},
};

/// The name of the response that every route gives when it fails.
const ERROR_RESPONSE: &str = "Error";
const SECURITY_SCHEME: &str = "token";

pub(super) fn routes() -> Vec<Route> {
    vec![Route::get("/api/openapi.json", "This description").to(|_, _| served())]
}

/// An OpenAPI 3.1 document.
#[derive(serde::Serialize, utoipa::ToSchema)]
#[schema(value_type = std::collections::BTreeMap<String, Value>)]
struct Description(Value);

async fn served() -> JsonResult<Description> {
    static DESCRIPTION: LazyLock<Description> = LazyLock::new(|| Description(description()));
    Ok(Json::new(&DESCRIPTION))
}

/// Generates the description of every route of this build.
pub fn description() -> Value {
    let mut paths = Paths::new();
    let mut schemas = Vec::new();
    for Route { endpoint, .. } in super::routes() {
        paths.add_path_operation(&endpoint.path, vec![endpoint.method], endpoint.operation);
        schemas.extend(endpoint.schemas);
    }
    let error =
        endpoint::json_response::<ErrorBody>("The cause, and the field at fault", &mut schemas);
    let components = ComponentsBuilder::new()
        .schemas_from_iter(schemas)
        .response(ERROR_RESPONSE, error)
        .security_scheme(SECURITY_SCHEME, SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
    let info = InfoBuilder::new()
        .title("Milepost")
        .version("1")
        .description(Some("Later versions add routes, fields and values, and remove none."));
    // A node without a credentials file needs no token.
    let no_token = SecurityRequirement::default();
    let token = SecurityRequirement::new(SECURITY_SCHEME, Vec::<String>::new());
    let document = OpenApiBuilder::new()
        .info(info)
        .paths(paths)
        .components(Some(components.build()))
        .security(Some([no_token, token]));
    let document = serde_json::to_value(document.build()).expect("the document has string keys");
    simplify::simplify(document)
}
