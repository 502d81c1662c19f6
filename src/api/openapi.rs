//! The OpenAPI document: what the handlers declare, the route of each kind of job, and what all routes share.

use axum::Router;
use axum::http::{HeaderValue, header};
use axum::response::Response;
use serde_json::{Value, json};
use tower_http::set_header::SetResponseHeaderLayer;
use utoipa::openapi::{OpenApi, RefOr, Schema};
use utoipa::{IntoParams, ToSchema};
use utoipa_swagger_ui::{Config, SwaggerUi};

use super::App;
use super::extract::{MAX_KEY_BYTES, Wait};
use super::problem::Problem;
use crate::formats::ArrayFormat;
use crate::jobs::{KINDS, Kind};

#[derive(utoipa::OpenApi)]
#[openapi(
    info(
        title = "gpcsd",
        description = "Current source density of local field potentials, by Gaussian process. Units are in the names; \
                       LFP is in µV and CSD in µA/mm³. Arrays are (trial, channel or position, time), indexed from 0.",
    ),
    components(schemas(Problem))
)]
struct Frame;

pub fn frame() -> OpenApi {
    <Frame as utoipa::OpenApi>::openapi()
}

/// Serves the document, and a page to browse it that asks nothing of other hosts.
pub fn browser(document: Value) -> Router<App> {
    let policy = HeaderValue::from_static("default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'");
    // Addresses are relative, so that the page works under a proxy's prefix.
    let config = Config::new(["../openapi.json"]).validator_url("none");
    let to_folder = |reply: &Response| reply.status().is_redirection().then_some(HeaderValue::from_static("docs/"));
    Router::from(SwaggerUi::new("/docs").external_url_unchecked("/openapi.json", document).config(config))
        .layer(SetResponseHeaderLayer::overriding(header::CONTENT_SECURITY_POLICY, policy))
        .layer(SetResponseHeaderLayer::overriding(header::LOCATION, to_folder))
}

pub fn complete(described: OpenApi) -> Value {
    let mut document = json!(described);
    let mut schemas = Vec::new();
    for kind in KINDS {
        document["paths"][kind.route] = json!({"post": submission(kind, &mut schemas)});
    }
    let components = &mut document["components"];
    schemas.into_iter().for_each(|(name, schema)| components["schemas"][name] = json!(schema));
    components["schemas"].as_object_mut().into_iter().for_each(serde_json::Map::sort_keys);
    components["securitySchemes"] = json!({
        "token": {"type": "http", "scheme": "bearer"},
        "key": {"type": "apiKey", "in": "query", "name": "key", "description": "From the /link of a job or a recording."},
    });
    components["responses"] = json!({"Problem": {
        "description": "The request was refused, or it failed",
        "content": {"application/problem+json": {"schema": reference(&Problem::name())}},
    }});
    // A server without tokens asks for none.
    document["security"] = json!([{"token": []}, {}]);
    document["servers"] = json!([{"url": "."}]);
    for (route, item) in document["paths"].as_object_mut().into_iter().flatten() {
        for (method, operation) in item.as_object_mut().into_iter().flatten() {
            add_shared_parts(route, method, operation);
        }
    }
    document
}

fn reference(name: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{name}")})
}

fn submission(kind: &Kind, schemas: &mut Vec<(String, RefOr<Schema>)>) -> Value {
    let (request, outcome) = (reference(&(kind.request)(schemas)), reference(&(kind.outcome)(schemas)));
    let job = json!({"allOf": [reference("Job"), {"properties": {"result": {"anyOf": [outcome, {"type": "null"}]}}}]});
    let reply = |description| json!({"description": description, "content": {"application/json": {"schema": job}}});
    json!({
        "tags": ["analyses"],
        "summary": kind.summary,
        "operationId": format!("create_{}", kind.name),
        "parameters": Wait::into_params(|| None),
        "requestBody": {"required": true, "content": {"application/json": {"schema": request}}},
        "responses": {"200": reply("The job, which ended within `wait`"), "202": reply("The job")},
    })
}

fn add_shared_parts(route: &str, method: &str, operation: &mut Value) {
    let own = operation["parameters"].as_array().cloned().unwrap_or_default();
    let variables = route.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'));
    let mut parameters: Vec<Value> = variables
        .filter(|&name| own.iter().all(|parameter| parameter["in"] != "path" || parameter["name"] != name))
        .map(|name| json!({"name": name, "in": "path", "required": true, "schema": {"type": "string"}}))
        .collect();
    let gives_array =
        own.iter().any(|parameter| parameter["name"] == "format" && operation["responses"]["200"]["content"].is_null());
    parameters.extend(own);
    if method == "post" {
        parameters.push(json!({
            "name": "Idempotency-Key", "in": "header",
            "schema": {"type": "string", "minLength": 1, "maxLength": MAX_KEY_BYTES},
            "description": "For a week, a request that is sent again with the same key makes nothing new.",
        }));
    }
    operation["parameters"] = parameters.into();
    if gives_array {
        for format in [ArrayFormat::Npy, ArrayFormat::Json, ArrayFormat::Csv, ArrayFormat::Mat] {
            operation["responses"]["200"]["content"][format.content_type()] = json!({});
        }
    }
    if method == "get"
        && ["/v1/jobs/{id}", "/v1/recordings/{id}"].iter().any(|under| route.starts_with(under))
        && !route.ends_with("/link")
    {
        operation["security"] = json!([{"token": []}, {"key": []}, {}]);
    }
    for statuses in ["4XX", "5XX"] {
        operation["responses"][statuses] = json!({"$ref": "#/components/responses/Problem"});
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::{described_routes, document};

    #[test]
    fn the_published_document_is_the_one_that_is_served() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/openapi/openapi.json");
        let published: Value = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
        assert!(published == document(), "run: cargo run -- openapi > openapi/openapi.json");
    }

    #[test]
    fn no_two_types_share_a_schema_name() {
        let mut schemas: Vec<_> = described_routes().into_openapi().components.unwrap().schemas.into_iter().collect();
        KINDS.iter().for_each(|kind| drop(submission(kind, &mut schemas)));
        let clashes = schemas.iter().filter(|(name, schema)| schemas.iter().any(|(n, s)| n == name && s != schema));
        assert_eq!(clashes.map(|(name, _)| name.as_str()).collect::<Vec<_>>(), [""; 0], "use #[schema(as = ...)]");
    }

    #[test]
    fn every_reference_leads_somewhere() {
        let document = document();
        for rest in document.to_string().split("\"$ref\":\"#").skip(1) {
            let pointer = rest.split('"').next().unwrap();
            assert!(document.pointer(pointer).is_some(), "{pointer}");
        }
    }
}
