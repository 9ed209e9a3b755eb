//! Giving a door the parts that it uses, and a handler those that it names.

use std::convert::Infallible;
use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;

/// A door that was given a `T`. A handler that needs a part which its door lacks does not compile.
pub(crate) trait Has<T>: Send + Sync + 'static {
    fn part(&self) -> &T;
}

/// Declares the struct of a door's parts, each of which has a type of its own.
macro_rules! parts {
    ($(#[$about:meta])* $door:ident { $($field:ident: $type:ty,)+ }) => {
        $(#[$about])*
        pub(crate) struct $door {
            $(pub(crate) $field: $type,)+
        }

        $(impl $crate::http::Has<$type> for $door {
            fn part(&self) -> &$type {
                &self.$field
            }
        })+
    };
}
pub(crate) use parts;

/// One of its door's parts, as a handler's argument.
pub(crate) struct Part<T>(pub(crate) T);

impl<D: Has<T>, T: Clone> FromRequestParts<Arc<D>> for Part<T> {
    type Rejection = Infallible;

    async fn from_request_parts(_: &mut Parts, door: &Arc<D>) -> Result<Self, Infallible> {
        Ok(Self(door.part().clone()))
    }
}
