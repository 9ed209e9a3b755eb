//! The values that the store, its records and its backends share.

pub(crate) mod amendment;
mod attributes;
mod check;
mod container;
mod contractor;
mod digest;
mod health;
mod id;
mod identification;
mod name;
mod object;
mod tier;
mod transaction;

pub use amendment::Amendment;
pub use attributes::{Mode, nearest_time, time_was_changed};
pub use check::{Check, CheckMethod, CheckResult, Subject};
pub use container::{Container, ContainerCopy, ContainerState, CopyState, CurrentContainer};
pub use contractor::Contractor;
pub use digest::{Digest, Hasher};
pub use health::{Acceptance, Health};
#[cfg(feature = "ingest")]
pub(crate) use id::id;
pub use id::{CheckId, ContainerId, NodeId, ObjectId, StoreId, TierId, TxId};
pub use identification::{Basis, Identification, SignatureVersions};
pub use name::Name;
pub use object::{Metadata, Object, Tombstone};
pub use tier::{Role, TierName};
pub use transaction::{Transaction, TxState};

/// Declares an enum whose variants are single words in JSON, in SQL and on screen alike.
macro_rules! words {
    ($(#[$meta:meta])* $name:ident { $($(#[$doc:meta])* $variant:ident = $word:literal,)+ }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(serde::Serialize, serde::Deserialize)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$doc])* #[serde(rename = $word)] $variant,)+
        }

        impl $name {
            /// The word for it.
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)+
                }
            }
        }

        // The derive does not see a word that comes through a macro.
        #[cfg(feature = "openapi")]
        impl utoipa::PartialSchema for $name {
            fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
                let text = utoipa::openapi::ObjectBuilder::new().schema_type(utoipa::openapi::Type::String);
                text.enum_values(Some([$($word),+])).into()
            }
        }

        #[cfg(feature = "openapi")]
        impl utoipa::ToSchema for $name {}

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.as_str())
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::Error;

            fn from_str(text: &str) -> $crate::Result<Self> {
                match text {
                    $($word => Ok(Self::$variant),)+
                    _ => Err($crate::Error::invalid(format!(
                        "{text:?} is not one of: {}",
                        [$($word),+].join(", ")
                    ))),
                }
            }
        }
    };
}
pub(crate) use words;
