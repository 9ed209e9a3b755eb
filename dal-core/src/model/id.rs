//! Ids. Each is a UUIDv7 with a type of its own, so that one cannot stand in for another.

use jiff::Timestamp;

macro_rules! id {
    ($name:ident, $what:literal) => {
        #[doc = concat!("The id of ", $what, ". The default is the nil id, which sorts first.")]
        #[derive(
            Clone,
            Copy,
            Default,
            PartialEq,
            Eq,
            PartialOrd,
            Ord,
            Hash,
            serde::Serialize,
            serde::Deserialize,
        )]
        #[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
        #[serde(transparent)]
        pub struct $name(uuid::Uuid);

        impl $name {
            /// Its 16 bytes, which sort as the ids do.
            pub fn as_bytes(&self) -> &[u8; 16] {
                self.0.as_bytes()
            }
        }

        impl From<uuid::Uuid> for $name {
            fn from(uuid: uuid::Uuid) -> Self {
                Self(uuid)
            }
        }

        impl From<$name> for uuid::Uuid {
            fn from(id: $name) -> Self {
                id.0
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::Error;

            fn from_str(text: &str) -> $crate::Result<Self> {
                uuid::Uuid::try_parse(text.trim()).map(Self).map_err(|_| {
                    $crate::Error::invalid(format!(
                        "{text:?} is not the id of {}: ids are UUIDs",
                        $what
                    ))
                })
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Display::fmt(&self.0, f)
            }
        }

        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Display::fmt(&self.0, f)
            }
        }
    };
}
#[cfg(feature = "ingest")]
pub(crate) use id;

id!(ObjectId, "an object");
id!(ContainerId, "a container");
id!(TxId, "a transaction");
id!(CheckId, "a check");
id!(StoreId, "a store");
id!(TierId, "a tier's medium");
id!(NodeId, "a node");

impl ContainerId {
    /// When the container was made, to the millisecond.
    pub fn created(self) -> Timestamp {
        Timestamp::from_millisecond((self.0.as_u128() >> 80) as i64).unwrap_or_default()
    }
}

impl crate::Error {
    /// The node that can do what this one could not, since its staging holds what was asked for.
    pub fn node(&self) -> Option<NodeId> {
        self.node.map(NodeId)
    }

    /// Sets [`node`](Self::node), so that a server passes the request on.
    #[must_use]
    pub fn for_node(mut self, node: NodeId) -> Self {
        self.node = Some(node.0);
        self
    }
}
