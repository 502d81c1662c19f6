//! The key of a link: leave to read one job or recording for a while, signed for the token that asked.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use crate::domain::{Code, Error, Result};
use crate::store::{Actor, Store};

fn signature(store: &Store, actor: &Actor, resource: &str, ends_s: i64) -> Result<Hmac<Sha256>> {
    let signer = Hmac::<Sha256>::new_from_slice(store.signing_secret(actor).as_bytes()).map_err(Error::internal)?;
    Ok(signer.chain_update(format!("{ends_s} {resource}")))
}

/// `resource` is a path such as `/v1/jobs/ID`.
pub fn issue(store: &Store, actor: &Actor, resource: &str, ends_s: i64) -> Result<String> {
    let signed = signature(store, actor, resource, ends_s)?.finalize().into_bytes();
    Ok(format!("{}.{ends_s}.{}", BASE64.encode(&actor.name), BASE64.encode(signed)))
}

/// The path of the job or recording that a path lies under. A key cannot ask for another.
fn resource_of(path: &str) -> Option<&str> {
    let end = path.match_indices('/').nth(3).map_or(path.len(), |(slash, _)| slash);
    Some(&path[..end]).filter(|_| &path[end..] != "/link")
}

/// Whoever issued a key, if it opens this path now.
pub async fn issuer(store: &Store, key: &str, path: &str) -> Result<Actor> {
    let refusal =
        |fault: &str| Error::new(Code::Unauthorized, format!("the key {fault}; get another from the resource's /link"));
    let not_for_this = || refusal("is not for this resource, or its token has been revoked");
    let parse = || {
        let [name, ends_s, signed] = key.split('.').collect::<Vec<_>>()[..] else { return None };
        let name = String::from_utf8(BASE64.decode(name).ok()?).ok().filter(|name| !name.contains('\0'))?;
        Some((name, ends_s.parse::<i64>().ok()?, BASE64.decode(signed).ok()?))
    };
    let (name, ends_s, signed) = parse().ok_or_else(|| refusal("is damaged"))?;
    let actor = match store.token_named(&name).await? {
        Some(token) => token.actor(),
        None if name.is_empty() && !store.has_tokens().await? => Actor::anyone(),
        None => return Err(not_for_this()),
    };
    let resource = resource_of(path).ok_or_else(not_for_this)?;
    signature(store, &actor, resource, ends_s)?.verify_slice(&signed).map_err(|_| not_for_this())?;
    if chrono::Utc::now().timestamp() >= ends_s { Err(refusal("has expired")) } else { Ok(actor) }
}
