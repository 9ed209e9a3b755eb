//! JSON that keeps a key which is there twice. Other readers drop one, and so could drop a file.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};

pub(super) type Pairs<'a> = [(Cow<'a, str>, Json<'a>)];

pub(super) enum Json<'a> {
    Text(Cow<'a, str>),
    List(Box<[Json<'a>]>),
    Map(Box<Pairs<'a>>),
    Other,
}

impl<'a> Json<'a> {
    pub(super) fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    pub(super) fn texts(&self) -> Option<Vec<&str>> {
        if let Self::List(all) = self { all.iter().map(Self::text).collect() } else { None }
    }

    pub(super) fn pairs(&self) -> Option<&Pairs<'a>> {
        if let Self::Map(pairs) = self { Some(pairs) } else { None }
    }

    pub(super) fn get(&self, key: &str) -> Option<&Self> {
        self.pairs()?.iter().find(|(own, _)| own == key).map(|(_, value)| value)
    }

    /// A key that it has twice.
    pub(super) fn repeated_key(&self) -> Option<&str> {
        let mut seen = std::collections::HashSet::new();
        self.pairs()?.iter().map(|(key, _)| &**key).find(|key| !seen.insert(*key))
    }
}

impl<'de> Deserialize<'de> for Json<'de> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(Any)
    }
}

struct Any;

macro_rules! as_other {
    ($($method:ident($($type:ty)?)),+) => {
        $(fn $method<E: Error>(self $(, _: $type)?) -> Result<Self::Value, E> {
            Ok(Json::Other)
        })+
    };
}

impl<'de> Visitor<'de> for Any {
    type Value = Json<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    as_other!(visit_unit(), visit_bool(bool), visit_i64(i64), visit_u64(u64), visit_f64(f64));

    fn visit_borrowed_str<E: Error>(self, text: &'de str) -> Result<Self::Value, E> {
        Ok(Json::Text(text.into()))
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Self::Value, E> {
        Ok(Json::Text(text.to_owned().into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| list.next_element().transpose())
            .collect::<Result<_, _>>()
            .map(Json::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut pairs = Vec::new();
        while let Some((Json::Text(key), value)) = map.next_entry()? {
            pairs.push((key, value));
        }
        Ok(Json::Map(pairs.into()))
    }
}
