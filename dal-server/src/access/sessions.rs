//! The console's sessions. A cookie stands for a person, or for a token until that is revoked.

use axum::http::{HeaderMap, HeaderValue};
use dal_core::{Digest, Result, Store, Values};
use futures::TryStreamExt;
use headers::{Cookie, HeaderMapExt};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::people::{Groups, Person};
use super::tokens::new_secret;
use crate::wire::headers::value;

const LIFE: SignedDuration = SignedDuration::from_hours(12);

/// Whom a session is of.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Holder {
    /// By its secret's digest.
    Token(Digest),
    Person(Person),
}

#[derive(Serialize, Deserialize)]
struct Row {
    #[serde(flatten)]
    holder: Holder,
    began: Timestamp,
}

/// The session that a request belongs to.
#[derive(Clone)]
pub(crate) struct Session {
    key: String,
    /// What each request that changes anything must repeat. Another site cannot know it.
    pub(crate) csrf: String,
    /// Those that its person can act in. The first is the present one.
    pub(crate) groups: Vec<String>,
}

impl Session {
    fn of(secret: &str) -> Self {
        let [key, csrf] = ["key", "csrf"].map(|use_| Digest::of(format!("{use_} {secret}")));
        Self { key: key.to_string(), csrf: csrf.to_string(), groups: Vec::new() }
    }

    /// Compares digests, so that the time it takes tells nothing.
    pub(crate) fn is_proven_by(&self, csrf: &[u8]) -> bool {
        Digest::of(csrf) == Digest::of(&self.csrf)
    }
}

pub(crate) struct Sessions {
    store: Store,
    /// Those of tokens, and those of people, which release 1 could not read.
    tables: [Values<Row>; 2],
    pub(crate) groups: Groups,
    /// It has the store's id, since servers on two ports of one host share their cookies.
    cookie: String,
}

impl Sessions {
    pub(crate) fn new(store: &Store, groups: Groups) -> Self {
        let cookie = format!("dal-{}", store.id());
        Self {
            store: store.clone(),
            tables: ["session", "person-session"].map(|name| store.values(name)),
            groups,
            cookie,
        }
    }

    /// Gives the cookie to set. `root` is the URL that the console is under.
    pub(crate) async fn begin(&self, holder: Holder, root: &str) -> Result<HeaderValue> {
        let secret = new_secret()?;
        let table = &self.tables[usize::from(matches!(holder, Holder::Person(_)))];
        table.set(&Session::of(&secret).key, &Row { holder, began: self.store.now() }).await?;
        Ok(self.set_cookie(&secret, LIFE, root))
    }

    /// Gives the cookie that takes the session's place.
    pub(crate) async fn end(&self, session: &Session, root: &str) -> Result<HeaderValue> {
        for table in &self.tables {
            table.remove(&session.key).await?;
        }
        Ok(self.set_cookie("", SignedDuration::ZERO, root))
    }

    /// Has a person act in another of their groups.
    pub(crate) async fn choose(&self, session: &Session, group: &str) -> Result<()> {
        let choose = |row: Option<Row>| {
            let mut row = row.ok_or_else(|| crate::invalid("only a person has groups"))?;
            if let Holder::Person(person) = &mut row.holder {
                person.groups.sort_by_key(|own| own != group);
            }
            Ok(row)
        };
        self.tables[1].update(&session.key, choose).await.map(drop)
    }

    fn set_cookie(&self, secret: &str, life: SignedDuration, root: &str) -> HeaderValue {
        cookie(&self.cookie, secret, life, "Strict", root)
    }

    /// The session of a request's cookie, unless it has ended.
    pub(crate) async fn find(&self, headers: &HeaderMap) -> Result<Option<(Session, Holder)>> {
        let cookies = headers.typed_get::<Cookie>();
        let Some(mut session) = cookies.and_then(|all| all.get(&self.cookie).map(Session::of))
        else {
            return Ok(None);
        };
        for table in &self.tables {
            if let Some(Row { holder, .. }) =
                table.get(&session.key).await?.filter(|row| !self.has_ended(row))
            {
                if let Holder::Person(person) = &holder {
                    session.groups.clone_from(&person.groups);
                    // A page from before a change of group must not act in the new one.
                    session.csrf =
                        Digest::of(format!("{} {:?}", session.csrf, person.groups.first()))
                            .to_string();
                }
                return Ok(Some((session, holder)));
            }
        }
        Ok(None)
    }

    fn has_ended(&self, row: &Row) -> bool {
        // One that began under a clock that was ahead must not last for years.
        self.store.now().duration_since(row.began).abs() >= LIFE
    }

    pub(crate) async fn forget_old(&self) -> Result<()> {
        for table in &self.tables {
            let mut rows = table.scan("");
            while let Some((key, row)) = rows.try_next().await? {
                if self.has_ended(&row) {
                    table.remove(&key).await?;
                }
            }
        }
        Ok(())
    }
}

/// One that no script reads. `root` is the URL that the console is under.
pub(crate) fn cookie(
    name: &str,
    content: &str,
    life: SignedDuration,
    same_site: &str,
    root: &str,
) -> HeaderValue {
    let path = root.splitn(4, '/').nth(3).unwrap_or_default().replace(';', "%3B");
    let secure = if root.starts_with("https:") { "; Secure" } else { "" };
    value(format!(
        "{name}={content}; Path=/{path}; Max-Age={}; HttpOnly; SameSite={same_site}{secure}",
        life.as_secs()
    ))
}
