//! Walking through a bucket's keys, with those below a delimiter folded into one.
//!
//! It jumps over what is folded, so one level costs the same however much lies below it.

use std::collections::VecDeque;

use dal_core::{ListOptions, Name, Object, ObjectId, Removed};
use s3s::S3Result;
use uuid::Uuid;

use super::errors::InS3;
use super::visit::Visit;

/// The objects that are read after a jump, since the next may follow at once.
const AFTER_A_JUMP: usize = 4;

pub(super) enum Entry {
    /// With its newest object.
    Key(String, Box<Object>),
    Prefix(String),
}

impl Entry {
    pub(super) fn text(&self) -> &str {
        let (Self::Key(text, _) | Self::Prefix(text)) = self;
        text
    }
}

/// Which keys to list.
pub(super) struct Scope {
    pub(super) prefix: String,
    pub(super) delimiter: Option<String>,
    /// Only what sorts after this.
    pub(super) after: Option<String>,
}

impl Scope {
    /// The common prefix that stands for a key, if any does.
    pub(super) fn fold<'a>(&self, key: &'a str) -> Option<&'a str> {
        let delimiter = self.delimiter.as_deref().filter(|own| !own.is_empty())?;
        let at = key.strip_prefix(&self.prefix)?.find(delimiter)?;
        Some(&key[..self.prefix.len() + at + delimiter.len()])
    }
}

pub(super) struct Walk<'a> {
    visit: &'a Visit,
    scope: Scope,
    /// For the next page, unless the last was read.
    options: Option<ListOptions>,
    rows: VecDeque<Object>,
}

impl<'a> Walk<'a> {
    /// `wanted` is about how many entries will be asked for.
    pub(super) fn new(
        visit: &'a Visit,
        scope: Scope,
        removed: Removed,
        wanted: usize,
    ) -> S3Result<Self> {
        let mut options = ListOptions::prefix(visit.name_of(&scope.prefix)?);
        (options.removed, options.limit) = (removed, wanted + 2);
        if scope.delimiter.is_some() {
            options.limit = options.limit.min(16 * AFTER_A_JUMP);
        }
        if let Some(after) = &scope.after {
            options.after = Some((visit.name_of(after)?, Uuid::max().into()));
        }
        Ok(Self { visit, scope, options: Some(options), rows: VecDeque::new() })
    }

    async fn peek(&mut self) -> S3Result<Option<&Object>> {
        while self.rows.is_empty()
            && let Some(mut options) = self.options.take()
        {
            let page = self.visit.repository.list_page(options.clone()).await.s3()?;
            self.rows = page.objects.into();
            options.limit = options.limit.saturating_mul(4);
            options.after = page.next;
            self.options = Some(options).filter(|options| options.after.is_some());
        }
        Ok(self.rows.front())
    }

    pub(super) async fn next(&mut self) -> S3Result<Option<Entry>> {
        while self.peek().await?.is_some()
            && let Some(mut object) = self.rows.pop_front()
        {
            let key = self.visit.key_of(&object.name);
            if let Some(prefix) = self.scope.fold(&key).map(String::from) {
                self.pass_over(&prefix)?;
                if self.scope.after.as_ref().is_none_or(|after| prefix > *after) {
                    self.scope.after = Some(prefix.clone());
                    return Ok(Some(Entry::Prefix(prefix)));
                }
            } else if !key.is_empty() {
                while self.peek().await?.is_some_and(|next| next.name == object.name) {
                    object = self.rows.pop_front().unwrap_or(object);
                }
                return Ok(Some(Entry::Key(key, Box::new(object))));
            }
        }
        Ok(None)
    }

    fn pass_over(&mut self, prefix: &str) -> S3Result<()> {
        let folded = self.visit.name_of(prefix)?;
        while self
            .rows
            .pop_front_if(|next| next.name.as_str().starts_with(folded.as_str()))
            .is_some()
        {}
        if let Some((options, name)) =
            self.options.as_mut().zip(first_beyond(&folded)).filter(|_| self.rows.is_empty())
        {
            options.after = options.after.take().max(Some((name, ObjectId::default())));
            options.limit = AFTER_A_JUMP;
        }
        Ok(())
    }
}

/// The first name that follows all which start with this one. Without one, each of those is read.
fn first_beyond(prefix: &Name) -> Option<Name> {
    let mut text = prefix.as_str().to_owned();
    let last = text.pop()?;
    text.push(char::from_u32(u32::from(last) + 1)?);
    text.parse().ok().filter(|name: &Name| name.as_str() == text)
}
