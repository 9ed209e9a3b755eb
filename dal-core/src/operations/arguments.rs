//! Declaring the struct of an operation's arguments.

/// Declares a struct whose `new` takes the required fields, and which has a setter for each optional
/// one. So a later release can add an optional field and break no program.
///
/// Unknown fields are refused, so that a misspelt `dry_run` does not run for real.
macro_rules! arguments {
    (
        $(#[$about:meta])*
        $name:ident { $($(#[$about_field:meta])* $field:ident: $type:ty,)* }
        $(optional { $($(#[$about_option:meta])* $option:ident: $option_type:ty,)+ })?
    ) => {
        $(#[$about])*
        #[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
        #[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
        #[serde(deny_unknown_fields)]
        #[non_exhaustive]
        pub struct $name {
            $($(#[$about_field])* pub $field: $type,)*
            $($($(#[$about_option])* #[serde(default)] pub $option: $option_type,)+)?
        }

        impl $name {
            /// With only the arguments that it needs.
            #[allow(clippy::new_without_default)]
            pub fn new($($field: $type),*) -> Self {
                Self { $($field,)* $($($option: Default::default(),)+)? }
            }

            $($(
                #[doc = concat!("Sets [`", stringify!($option), "`](#structfield.", stringify!($option), ").")]
                #[must_use]
                pub fn $option(mut self, $option: $option_type) -> Self {
                    self.$option = $option;
                    self
                }
            )+)?
        }
    };
}
pub(super) use arguments;
