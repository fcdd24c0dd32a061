//! The description of one route.

use utoipa::{
    PartialSchema, ToSchema,
    openapi::{
        Content, HttpMethod, Ref, RefOr, Required, Response, ResponseBuilder, Schema,
        path::{Operation, OperationBuilder},
        request_body::RequestBodyBuilder,
    },
};

use super::{ERROR_RESPONSE, Parameter};

const JSON: &str = "application/json";

/// Schemas with their names.
type Schemas = Vec<(String, RefOr<Schema>)>;

/// One method on one path, with what it takes and gives.
pub struct Endpoint {
    pub method: HttpMethod,
    pub path: String,
    pub(super) operation: Operation,
    /// The schemas that the operation refers to.
    pub(super) schemas: Schemas,
}

impl Endpoint {
    pub fn new(method: HttpMethod, path: String, summary: &str) -> Self {
        let operation = OperationBuilder::new()
            .summary(Some(summary))
            .response("default", Ref::from_response_name(ERROR_RESPONSE));
        Self { method, path, operation: operation.build(), schemas: Vec::new() }
    }

    pub fn add_parameters(&mut self, parameters: &[Parameter]) {
        for parameter in parameters {
            self.edit(|operation| operation.parameter(parameter.build()));
        }
    }

    pub fn set_request<T: ToSchema>(&mut self) {
        let body = RequestBodyBuilder::new()
            .required(Some(Required::True))
            .content(JSON, content::<T>(&mut self.schemas));
        self.edit(|operation| operation.request_body(Some(body.build())));
    }

    pub fn add_json_response<T: ToSchema>(&mut self, status: u16, description: &str) {
        let response = json_response::<T>(description, &mut self.schemas);
        self.edit(|operation| operation.response(status.to_string(), response));
    }

    pub fn add_text_response(&mut self, status: u16, media: Option<&str>, description: &str) {
        let mut response = ResponseBuilder::new().description(description);
        if let Some(media) = media {
            response = response.content(media, Content::new(Some(String::schema())));
        }
        self.edit(|operation| operation.response(status.to_string(), response));
    }

    fn edit(&mut self, change: impl FnOnce(OperationBuilder) -> OperationBuilder) {
        self.operation = change(std::mem::take(&mut self.operation).into()).build();
    }
}

/// Describes a response that is a `T`, and adds the schemas that it needs.
pub(super) fn json_response<T: ToSchema>(description: &str, schemas: &mut Schemas) -> Response {
    ResponseBuilder::new().description(description).content(JSON, content::<T>(schemas)).build()
}

fn content<T: ToSchema>(schemas: &mut Schemas) -> Content {
    schemas.push((T::name().into_owned(), T::schema()));
    T::schemas(schemas);
    Content::new(Some(Ref::from_schema_name(T::name())))
}
