//! What the provider says of a person.

use jsonwebtoken::errors::{Error, ErrorKind};
use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{AlgorithmFamily, DecodingKey, Validation, decode, decode_header};
use serde_json::{Map, Value};

/// The most characters of each part of a name.
const MAX_CHARACTERS: usize = 100;

pub(super) struct Claims(Map<String, Value>);

fn in_words(error: Error) -> String {
    match error.kind() {
        ErrorKind::ExpiredSignature => "it has expired, or a clock is wrong".into(),
        ErrorKind::InvalidIssuer => "its issuer is another".into(),
        ErrorKind::InvalidAudience => "its audience is another".into(),
        _ => error.to_string(),
    }
}

impl Claims {
    pub(super) fn verified(
        token: &str,
        keys: &JwkSet,
        issuer: &str,
        client: &str,
        nonce: &str,
    ) -> Result<Self, String> {
        let header = decode_header(token).map_err(in_words)?;
        if header.alg.family() == AlgorithmFamily::Hmac {
            return Err("its signature is by a shared secret: have the provider use RS256".into());
        }
        let mut rules = Validation::new(header.alg);
        rules.set_issuer(&[issuer]);
        rules.set_audience(&[client]);
        rules.set_required_spec_claims(&["iss", "aud", "exp", "sub"]);
        (rules.validate_nbf, rules.leeway) = (true, 30);

        let named =
            keys.keys.iter().filter(|key| header.kid.is_none() || key.common.key_id == header.kid);
        let fitting = named
            .filter_map(|key| DecodingKey::from_jwk(key).ok())
            .filter(|key| key.family() == header.alg.family());
        let mut outcomes = fitting.map(|key| decode(token, &key, &rules));
        let signed = outcomes.find(|outcome| {
            !outcome.as_ref().is_err_and(|error| *error.kind() == ErrorKind::InvalidSignature)
        });
        let claims = Self(
            signed
                .ok_or("its signature is by none of the provider's keys")?
                .map_err(in_words)?
                .claims,
        );

        let is_shared =
            claims.0.get("aud").and_then(Value::as_array).is_some_and(|all| all.len() > 1);
        if claims.text("azp").map_or(is_shared, |party| party != client) {
            return Err("its audience is another".into());
        }
        if claims.text("nonce") != Some(nonce) {
            return Err("its nonce is of another sign-in".into());
        }
        Ok(claims)
    }

    fn text(&self, claim: &str) -> Option<&str> {
        self.0.get(claim)?.as_str().filter(|text| !text.is_empty())
    }

    pub(super) fn add(&mut self, more: Map<String, Value>) -> Result<(), &'static str> {
        if more.get("sub") != self.0.get("sub") {
            return Err("the institution's two answers are of two people");
        }
        more.into_iter().for_each(|(claim, value)| _ = self.0.entry(claim).or_insert(value));
        Ok(())
    }

    fn login(&self) -> Option<&str> {
        self.text("email").or(self.text("preferred_username"))
    }

    pub(super) fn has_name(&self) -> bool {
        self.text("name").or(self.login()).is_some()
    }

    /// People can often change their names, so the subject is always there.
    pub(super) fn who(&self) -> String {
        let tidy = |text: &str| -> String {
            text.chars()
                .filter(|own| !own.is_control() && !"()<>".contains(*own))
                .take(MAX_CHARACTERS)
                .collect()
        };
        let subject = self.text("sub").unwrap_or_default().escape_debug();
        match (self.text("name").map(tidy), self.login().map(tidy)) {
            (Some(name), Some(login)) => format!("{name} <{login}> (subject {subject})"),
            (Some(name), None) | (None, Some(name)) => format!("{name} (subject {subject})"),
            (None, None) => format!("subject {subject}"),
        }
    }

    /// `claim` is a claim's name, which may have dots, or else a path such as `realm_access.roles`.
    pub(super) fn groups(&self, claim: &str) -> Option<Vec<String>> {
        let nested = || {
            let mut steps = claim.split('.');
            let first = self.0.get(steps.next()?)?;
            steps.try_fold(first, |value, step| value.get(step))
        };
        match self.0.get(claim).or_else(nested)? {
            Value::String(one) => Some(vec![one.clone()]),
            Value::Array(all) => {
                Some(all.iter().filter_map(Value::as_str).map(String::from).collect())
            }
            _ => None,
        }
    }
}
