//! Who may call: tokens and the keys of links, and on a server without them, the checks that keep other sites' pages out.

use std::net::IpAddr;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, Method, header};
use axum::middleware::Next;
use axum::response::Response;
use tower_http::cors::{AllowHeaders, Any, CorsLayer};

use super::caller::Caller;
use super::revocation::until_revoked;
use super::{Access, App, keys};
use crate::domain::{Code, Error, Result};
use crate::store::{Actor, Role, is_same_secret};

impl Access {
    pub(super) fn cors(&self) -> Option<CorsLayer> {
        let layer = CorsLayer::new().allow_origin(self.origins.clone()).allow_headers(AllowHeaders::mirror_request());
        let layer = layer.allow_methods([Method::GET, Method::POST, Method::PATCH, Method::DELETE]).expose_headers(Any);
        (!self.origins.is_empty()).then_some(layer)
    }

    /// A browser sends these headers truthfully. Host gives away a site whose name was pointed at loopback.
    fn refuse_other_sites(&self, method: &Method, headers: &HeaderMap) -> Result<()> {
        let text = |name| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()));
        let host = text("host");
        if let Some(host) = host.as_ref().filter(|host| !self.any_host && !is_loopback(host)) {
            let remedy = "call it as localhost, or give the server tokens (gpcsd token create)";
            return Err(Error::new(
                Code::Forbidden,
                format!("Host is {host:?}, and this server has no tokens; {remedy}"),
            ));
        }
        let is_allowed = |origin: &str| self.origins.iter().any(|allowed| *allowed == *origin);
        let (origin, relation) = (text("origin"), text("sec-fetch-site"));
        // An image or a link sends no Origin, and its Referer names the page.
        let referrer = text("referer")
            .filter(|_| method.is_safe())
            .map(|page| page.split('/').take(3).collect::<Vec<_>>().join("/"));
        let detail = match (origin.as_deref(), relation.as_deref(), referrer) {
            // Behind a proxy, Host need not be the name that the page has.
            (_, Some("same-origin"), _) | (None, None | Some("none"), _) => return Ok(()),
            (Some(origin), ..) if origin.split_once("://").is_some_and(|(_, from)| Some(from) == host.as_deref()) => {
                return Ok(());
            }
            (origin, _, referrer) => match origin.or(referrer.as_deref()) {
                Some(site) if is_allowed(site) => return Ok(()),
                Some(site) => {
                    format!("a page from {site:?} may not call this server; start it with --cors-origin to allow that")
                }
                None => "a page of another site that does not say which may not call this server; name its site with \
                         --cors-origin and let it send a Referer, or give it a key from the resource's /link"
                    .into(),
            },
        };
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
    let caller = match take_key(&mut request)? {
        Some(_) if !request.method().is_safe() => {
            return Err(Error::new(Code::Forbidden, "a key may only read; leave it out, and send a token"));
        }
        Some(key) => {
            let issuer = keys::issuer(&app.store, &key, request.uri().path()).await?;
            Caller { actor: Actor { is_admin: false, ..issuer }, role: Role::Read, has_key: true }
        }
        None => identify(&app, request.method(), request.headers()).await?,
    };
    if !request.method().is_safe() {
        caller.require_writer()?;
    }
    tracing::Span::current().record("caller", &caller.actor.name);
    request.extensions_mut().insert(caller.clone());
    until_revoked(&app, caller.actor, next.run(request)).await
}

/// Takes the parameter `key` out of the query, so that no route sees it.
fn take_key(request: &mut Request) -> Result<Option<String>> {
    let mut pairs: Vec<&str> = request.uri().query().unwrap_or_default().split('&').collect();
    let Some(place) = pairs.iter().position(|pair| pair.starts_with("key=")) else { return Ok(None) };
    let key = pairs.remove(place)["key=".len()..].to_owned();
    *request.uri_mut() = format!("{}?{}", request.uri().path(), pairs.join("&")).parse().map_err(Error::internal)?;
    Ok(Some(key))
}

async fn identify(app: &App, method: &Method, headers: &HeaderMap) -> Result<Caller> {
    let credentials = headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    let secret =
        credentials.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map(|(_, secret)| secret.trim());
    let anyone = Caller { actor: Actor::anyone(), role: Role::Admin, has_key: false };
    if let Some(token) = &app.access.private_token {
        let detail = "this server is private to the program that started it; start your own with gpcsd serve";
        let is_owner = secret.is_some_and(|secret| is_same_secret(secret, token));
        return if is_owner { Ok(anyone) } else { Err(Error::new(Code::Unauthorized, detail)) };
    }
    if let Some(secret) = secret
        && let Some(token) = app.store.token(secret).await?
    {
        return Ok(Caller { role: token.role, actor: token.actor(), has_key: false });
    }
    if app.store.has_tokens().await? {
        let fault = if secret.is_some() { "the token is unknown or revoked" } else { "this server needs a token" };
        let remedy = "get one from its operator, and send it as \"Authorization: Bearer TOKEN\"";
        return Err(Error::new(Code::Unauthorized, format!("{fault}; {remedy}")));
    }
    app.access.refuse_other_sites(method, headers)?;
    Ok(anyone)
}
