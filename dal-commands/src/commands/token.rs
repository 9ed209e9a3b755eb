//! `dal token`

use dal_backends::config::Period;
use dal_core::{Clock, Contractor, SystemClock};
use dal_server::{Role, Token, TokenOptions, Tokens};
use jiff::Timestamp;
use uuid::Uuid;

use crate::context::Context;
use crate::exit::{Exit, Outcome};
use crate::output::{Row, time};
use crate::target::Target;
use crate::terminal;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Create a token and print it. It cannot be shown again
    Create {
        /// What the token may do. "read" lists and downloads. "deposit" also makes deposits.
        /// "write" also puts, corrects and preserves. "admin" also audits, repairs, purges and
        /// manages tiers and tokens
        #[arg(long, value_name = "read|deposit|write|admin")]
        role: Role,
        /// Limit the token to the holdings of this contractor (the depositing institution)
        #[arg(long, value_name = "C")]
        contractor: Option<Contractor>,
        /// The person or program that will use the token. The name is recorded with what the token
        /// does
        #[arg(long, value_name = "N")]
        name: Option<String>,
        /// Also print an access key and a secret for the S3 gateway, for clients such as rclone
        #[arg(long)]
        s3: bool,
        /// Make the token expire after this long, such as "90 days". Otherwise it lasts until it is
        /// revoked
        #[arg(long, value_name = "PERIOD", value_parser = end_of)]
        expires: Option<Timestamp>,
        /// Forbid the token to publish items, whether directly or through a deposit. Without this
        /// flag, every role but "read" may publish
        #[arg(long)]
        no_publish: bool,
    },
    /// List the tokens, without their secrets
    Ls,
    /// Revoke a token, so that it stops working at once
    Revoke {
        /// The token's id, from `dal token ls`
        id: Uuid,
    },
}

fn end_of(period: &str) -> dal_core::Result<Timestamp> {
    let Period(period) = period.parse()?;
    Ok(SystemClock.now().checked_add(period).unwrap_or(Timestamp::MAX))
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Outcome {
        let (target, output) = (context.open().await?, &context.output);
        match self {
            Self::Create { role, contractor, name, s3, expires, no_publish } => {
                let mut options = TokenOptions::new(role);
                (options.contractor, options.name, options.s3) = (contractor, name, s3);
                (options.expires, options.no_publish) = (expires, no_publish);
                let made = match target {
                    Target::Local(local) => {
                        Tokens::new(&local.store)
                            .folder(context.config()?.folder)
                            .create_token(options)
                            .await?
                    }
                    Target::Remote(client) => client.create_token(options).await?,
                };
                output.value(&made);
                output.line(&made.token);
                if let Some((id, secret)) =
                    made.info.access_key_id.as_ref().zip(made.secret_access_key.as_ref())
                {
                    output.field("access_key_id", id);
                    output.field("secret_access_key", secret);
                }
                if !output.json {
                    terminal::note(format_args!(
                        "Keep this token safe: it is not shown again. Its id is {}.",
                        made.info.id
                    ));
                }
            }
            Self::Ls => {
                let tokens = match target {
                    Target::Local(local) => Tokens::new(&local.store).tokens().await?,
                    Target::Remote(client) => client.tokens().await?,
                };
                tokens.iter().for_each(|token| output.row(token));
            }
            Self::Revoke { id } => {
                let revoked = match target {
                    Target::Local(local) => Tokens::new(&local.store).revoke_token(id).await?,
                    Target::Remote(client) => client.revoke_token(id).await?,
                };
                output.row(&revoked);
            }
        }
        Ok(Exit::Done)
    }
}

impl Row for Token {
    const HEADINGS: &[&str] = &["ID", "ROLE", "CONTRACTOR", "CREATED", "REVOKED", "NAME", "NOTES"];

    fn cells(&self) -> Vec<String> {
        let contractor = self.contractor.as_ref().map_or("-".into(), ToString::to_string);
        let (revoked, name) =
            (self.revoked.map_or("-".into(), time), self.name.clone().unwrap_or_default());
        let notes = [
            self.expires.map(|end| format!("until {}", time(end))),
            self.no_publish.then(|| "no publishing".into()),
            self.access_key_id.as_ref().map(|_| "S3 key".into()),
        ];
        vec![
            self.id.to_string(),
            self.role.to_string(),
            contractor,
            time(self.created),
            revoked,
            name,
            notes.into_iter().flatten().collect::<Vec<_>>().join(", "),
        ]
    }
}
