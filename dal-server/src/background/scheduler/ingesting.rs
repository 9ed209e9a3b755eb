//! Watching the ingest area, and keeping the DIP area in line.

use std::time::Duration;

use dal_core::ingest::{Ingest, Watch};
use tokio::time::{Instant, sleep};

use super::{Shift, logging, next_pause};

/// The pause between tries at deposits that wait, and between sweeps of uploads.
const RESUME: Duration = Duration::from_secs(30);

/// The longest pause between runs of `publish`. Other nodes' deposits send no notice here.
const PUBLISH: Duration = Duration::from_hours(1);

pub(super) async fn watch(ingest: Ingest) {
    let pause =
        (ingest.areas().settle / 5).clamp(Duration::from_millis(100), Duration::from_secs(5));
    let (mut watch, mut resumed, mut last_error) = (Watch::default(), None::<Instant>, None);
    loop {
        let round = async {
            if resumed
                .is_none_or(|resumed| resumed.elapsed() >= RESUME.min(ingest.limits().keep_uploads))
            {
                resumed = Some(Instant::now());
                ingest.resume().await?;
                ingest.sweep_uploads().await?;
            }
            ingest.watch(&mut watch).await
        };
        match round.await {
            Ok(taken) => taken.iter().for_each(|deposit| {
                tracing::info!(
                    "took {} of {} as deposit {}",
                    deposit.file_name,
                    deposit.contractor,
                    deposit.id
                )
            }),
            Err(error) if last_error.replace(error.to_string()) == Some(error.to_string()) => {}
            Err(error) => tracing::warn!("could not look after deposits: {error}"),
        }
        sleep(pause).await;
    }
}

pub(super) async fn publish(mut shift: Shift, ingest: Ingest) {
    let mut retry = None;
    loop {
        let outcome = ingest.publish(&logging().0).await;
        let run = shift.conclude("publish", outcome);
        retry = run.is_none_or(|run| run.failed > 0).then(|| next_pause(retry, PUBLISH));
        let (began, mut next) = (Instant::now(), run.and_then(|run| run.next));
        // By the wall clock, which may jump. A deposit may bring an embargo that ends sooner.
        while began.elapsed() < retry.unwrap_or(PUBLISH)
            && next.is_none_or(|next| next > ingest.store().now())
        {
            sleep(Duration::from_millis(500)).await;
            next = next.into_iter().chain(ingest.take_new_embargo()).min();
        }
    }
}
