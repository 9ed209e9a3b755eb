//! A connection string as libpq reads it: a URL, or `key=value` words.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use dal_core::{Error, Result};
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode, TargetSessionAttrs};

use super::PostgresSettings;
use super::tls::Security;

/// Those that the driver does not know, or reads in another way than libpq.
const OURS: [&str; 5] = ["sslmode", "sslrootcert", "sslcert", "sslkey", "ssl_min_protocol_version"];

/// Those that change nothing here.
const IGNORED: [&str; 5] = [
    "client_encoding",
    "fallback_application_name",
    "keepalives_count",
    "sslcompression",
    "sslsni",
];

/// Those that ask for a safeguard or a source of secrets, and so cannot be passed over.
const LACKING: [&str; 6] =
    ["passfile", "requirepeer", "service", "sslcrl", "sslcrldir", "sslpassword"];

fn not_understood() -> Error {
    Error::invalid(
        "`url` is not understood: write it like postgres://user@host:5432/database?sslmode=require",
    )
}

/// One setting, and the text that states it.
struct Pair<'a> {
    key: &'a str,
    value: String,
    text: &'a str,
}

fn of_query(query: &str) -> Option<Vec<Pair<'_>>> {
    let pair = |text| {
        let (key, value) = str::split_once(text, '=')?;
        let value = percent_encoding::percent_decode_str(value).decode_utf8().ok()?.into();
        Some(Pair { key, value, text })
    };
    query.split('&').filter(|text| !text.is_empty()).map(pair).collect()
}

fn of_words(mut words: &str) -> Option<Vec<Pair<'_>>> {
    let mut pairs = Vec::new();
    while !words.trim().is_empty() {
        let (key, rest) = words.split_once('=')?;
        let (value, rest) = first_value(rest.trim_start())?;
        pairs.push(Pair { key: key.trim(), value, text: &words[..words.len() - rest.len()] });
        words = rest;
    }
    Some(pairs)
}

/// A value may be in single quotes, and a backslash takes the next character as it is.
fn first_value(text: &str) -> Option<(String, &str)> {
    let quoted = text.strip_prefix('\'');
    let (mut value, mut rest) = (String::new(), quoted.unwrap_or(text).chars());
    loop {
        match rest.next() {
            Some('\\') => value.extend(rest.next()),
            Some('\'') if quoted.is_some() => break,
            Some(space) if quoted.is_none() && space.is_whitespace() => break,
            Some(other) => value.push(other),
            None if quoted.is_some() => return None,
            None => break,
        }
    }
    Some((value, rest.as_str()))
}

/// Gives what is for the driver, and the settings that are read here.
fn split(url: &str) -> Result<(String, BTreeMap<&str, String>)> {
    let is_url = url.starts_with("postgres://") || url.starts_with("postgresql://");
    // The rest of such a password would be taken for the host, and shown in errors.
    if is_url && url.matches('@').count() > 1 {
        return Err(Error::invalid("`url` has more than one @: write any other as %40"));
    }
    let host = url.find('@').unwrap_or(0);
    let (start, pairs, separator) =
        match url[host..].find('?').map(|at| url.split_at(host + at + 1)) {
            _ if !is_url => ("", of_words(url), " "),
            Some((start, query)) => (start, of_query(query), "&"),
            None => (url, Some(Vec::new()), ""),
        };
    let (mut ours, mut others) = (BTreeMap::new(), Vec::new());
    for Pair { key, value, text } in pairs.ok_or_else(not_understood)? {
        if LACKING.contains(&key) || key == "gssencmode" && value == "require" {
            return Err(Error::invalid(format!("`url` has {key}, which DAL does not support")));
        } else if OURS.contains(&key) {
            ours.insert(key, value);
        } else if !IGNORED.contains(&key) && key != "gssencmode" {
            others.push(text);
        }
    }
    Ok((format!("{start}{}", others.join(separator)), ours))
}

fn is_local(host: &Host) -> bool {
    match host {
        Host::Tcp(name) => {
            name == "localhost"
                || name.parse().is_ok_and(|address: std::net::IpAddr| address.is_loopback())
        }
        Host::Unix(_) => true,
    }
}

/// Unless the string says otherwise, only a server on this machine is reached without TLS.
pub(super) fn read(settings: &PostgresSettings) -> Result<(Config, Security)> {
    let (rest, ours) = split(settings.url.expose())?;
    let mut config: Config = rest.parse().map_err(|_| not_understood())?;
    let path = |key| ours.get(key).filter(|path| !path.is_empty()).map(PathBuf::from);
    let named_roots = path("sslrootcert").filter(|path| path.as_os_str() != "system");
    let (roots, mode) =
        (settings.ca_file.clone().or(named_roots), ours.get("sslmode").map(String::as_str));
    let names_files = roots.is_some() || path("sslrootcert").or(path("sslcert")).is_some();
    config.ssl_mode(match mode {
        None if config.get_hosts().iter().all(is_local) && !names_files => SslMode::Disable,
        Some("disable") => SslMode::Disable,
        Some("allow" | "prefer") => SslMode::Prefer,
        None | Some("require" | "verify-ca" | "verify-full") => SslMode::Require,
        Some(_) => {
            return Err(Error::invalid(
                "`sslmode` must be disable, allow, prefer, require, verify-ca or verify-full",
            ));
        }
    });
    let security = Security {
        is_used: config.get_ssl_mode() != SslMode::Disable,
        // Anyone can get a certificate from one of the system's authorities.
        checks_name: mode != Some("verify-ca") || roots.is_none(),
        roots,
        certificate: path("sslcert"),
        key: path("sslkey"),
        needs_1_3: ours.get("ssl_min_protocol_version").is_some_and(|least| least.ends_with("1.3")),
    };

    if let Some(password) = &settings.password {
        config.password(password.expose());
    }
    let patience = config.get_connect_timeout().copied().unwrap_or(Duration::from_secs(5));
    let name = config.get_application_name().unwrap_or("dal").to_owned();
    // A standby's rows may be behind.
    config
        .target_session_attrs(TargetSessionAttrs::ReadWrite)
        .connect_timeout(patience)
        .application_name(name);
    Ok((config, security))
}

#[test]
fn tls_is_on_however_it_is_spelt_and_only_then_off() {
    let read = |url: &str| read(&PostgresSettings::new(url));
    for url in [
        "host=localhost sslmode = require",
        "host = localhost  sslmode='verify-full' gssencmode=disable",
        "host=db.example.org password='sslmode=disable \\' x'",
        "postgres://me:sslmode=a?b@db.example.org/d",
        "postgresql://localhost/d?sslrootcert=system",
        "postgres://localhost/d?application_name=a&sslmode=verify%2Dca",
    ] {
        let (config, security) = read(url).unwrap();
        assert!(config.get_ssl_mode() == SslMode::Require && security.checks_name, "{url}");
    }
    let (_, own) = read("host=db sslmode=verify-ca sslrootcert='/a b/root.crt'").unwrap();
    assert_eq!((own.checks_name, own.roots), (false, Some("/a b/root.crt".into())));
    assert!(!read("postgres://localhost/d").unwrap().1.is_used);
    for url in ["host=db sslcrl=list", "host=db sslmode=yes", "host='db"] {
        assert!(read(url).is_err(), "{url}");
    }
}
