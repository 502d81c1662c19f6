//! Who may call: tokens, and on a server without them, the checks that keep other sites' pages out.

use std::net::IpAddr;

use axum::extract::{FromRequestParts, Request, State};
use axum::http::request::Parts;
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, Method, header};
use axum::middleware::Next;
use axum::response::Response;
use tower_http::cors::{AllowHeaders, Any, CorsLayer};

use super::App;
use super::revocation::until_revoked;
use crate::domain::{Code, Error, Result};
use crate::store::{Actor, Role};

#[derive(Clone, Debug, Default)]
pub struct Access {
    /// Sites whose pages may call the API.
    pub origins: Vec<HeaderValue>,
    /// Whether a server without tokens answers to names other than those of loopback.
    pub any_host: bool,
}

/// Whoever made the request.
#[derive(Clone)]
pub struct Caller {
    pub actor: Actor,
    pub role: Role,
}

impl<S: Sync> FromRequestParts<S> for Caller {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        parts.extensions.get().cloned().ok_or_else(|| Error::internal("a route outside /v1 asked for its caller"))
    }
}

impl Access {
    pub(super) fn cors(&self) -> Option<CorsLayer> {
        let layer = CorsLayer::new().allow_origin(self.origins.clone()).allow_headers(AllowHeaders::mirror_request());
        let layer = layer.allow_methods([Method::GET, Method::POST, Method::PATCH, Method::DELETE]).expose_headers(Any);
        (!self.origins.is_empty()).then_some(layer)
    }

    /// A browser sends these headers truthfully. Host gives away a site whose name was pointed at loopback.
    fn refuse_other_sites(&self, headers: &HeaderMap) -> Result<()> {
        let text = |name| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()));
        let host = text("host");
        if let Some(host) = host.as_ref().filter(|host| !self.any_host && !is_loopback(host)) {
            let remedy = "call it as localhost, or give the server tokens (gpcsd token create)";
            return Err(Error::new(
                Code::Forbidden,
                format!("Host is {host:?}, and this server has no tokens; {remedy}"),
            ));
        }
        let site = match (text("origin"), text("sec-fetch-site")) {
            (Some(origin), _) if self.origins.iter().any(|allowed| *allowed == *origin) => return Ok(()),
            (Some(origin), _) if origin.split_once("://").is_some_and(|(_, from)| Some(from) == host.as_deref()) => {
                return Ok(());
            }
            (Some(origin), _) => format!("{origin:?}"),
            (None, Some(relation)) if !matches!(&*relation, "same-origin" | "none") => "another site".into(),
            (None, _) => return Ok(()),
        };
        let detail = format!("a page from {site} may not call this server; start it with --cors-origin to allow that");
        Err(Error::new(Code::Forbidden, detail))
    }
}

fn is_loopback(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost") || name.parse().is_ok_and(|address: IpAddr| address.is_loopback())
    })
}

/// Guards the data. Pages, documents and health checks hold none, and are open.
pub async fn guard(State(app): State<App>, mut request: Request, next: Next) -> Result<Response> {
    if !["/v1/", "/metrics"].iter().any(|prefix| request.uri().path().starts_with(prefix)) {
        return Ok(next.run(request).await);
    }
    let caller = identify(&app, request.headers()).await?;
    if caller.role == Role::Read && !request.method().is_safe() {
        let detail = format!("the token {:?} may only read; ask for one with the role write", caller.actor.name);
        return Err(Error::new(Code::Forbidden, detail));
    }
    tracing::Span::current().record("caller", &caller.actor.name);
    request.extensions_mut().insert(caller.clone());
    until_revoked(&app, caller.actor, next.run(request)).await
}

async fn identify(app: &App, headers: &HeaderMap) -> Result<Caller> {
    let credentials = headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    let secret =
        credentials.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map(|(_, secret)| secret.trim());
    if let Some(secret) = secret
        && let Some(token) = app.store.token(secret).await?
    {
        return Ok(Caller { role: token.role, actor: token.actor() });
    }
    if app.store.has_tokens().await? {
        let fault = if secret.is_some() { "the token is unknown or revoked" } else { "this server needs a token" };
        let remedy = "get one from its operator, and send it as \"Authorization: Bearer TOKEN\"";
        return Err(Error::new(Code::Unauthorized, format!("{fault}; {remedy}")));
    }
    app.access.refuse_other_sites(headers)?;
    Ok(Caller { actor: Actor { name: String::new(), is_admin: true, token_hash: None }, role: Role::Admin })
}
