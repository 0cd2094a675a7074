//! The WebSocket: the status as it changes, and commands.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::extract::ws::{Message, WebSocket, WebSocketUpgrade};
use axum::http::StatusCode;
use axum::response::Response;
use serde_json::json;
use tokio::task::JoinSet;

use super::shared::{MAX_BYTES, MAX_SOCKETS, Shared};
use crate::dashboard::refusal::Refusal;

/// The status is repeated this often, so that silence means a lost connection.
const HEARTBEAT: Duration = Duration::from_millis(400);
/// The pause after each message from a client, which bounds their rate.
const PAUSE: Duration = Duration::from_millis(5);

pub async fn open(
    State(shared): State<Arc<Shared>>,
    upgrade: WebSocketUpgrade,
) -> Result<Response, Refusal> {
    let place = shared.sockets.clone().try_acquire_owned().map_err(|_| {
        let message = format!("{MAX_SOCKETS} clients are connected already; close one");
        Refusal::new(StatusCode::SERVICE_UNAVAILABLE, message)
    })?;
    let upgrade = upgrade
        .read_buffer_size(MAX_BYTES)
        .max_frame_size(MAX_BYTES)
        .max_message_size(MAX_BYTES);
    Ok(upgrade.on_upgrade(async move |socket| {
        converse(socket, &shared).await;
        drop(place);
    }))
}

/// Returns when the client has left or failed.
async fn converse(mut socket: WebSocket, shared: &Arc<Shared>) -> Option<()> {
    let mut snapshots = shared.snapshots.clone();
    snapshots.mark_changed();
    // Commands wait for the loop apart from this task, so that a stop does not queue behind one.
    let mut commands = JoinSet::new();
    let mut received = 0_u64;
    loop {
        let text = tokio::select! {
            _ = tokio::time::timeout(HEARTBEAT, snapshots.changed()) => {
                let snapshot = snapshots.borrow_and_update().clone();
                snapshot.to_json()
            }
            Some(reply) = commands.join_next() => reply.ok()?,
            message = socket.recv() => {
                if let message @ (Message::Text(_) | Message::Binary(_)) = message?.ok()? {
                    received += 1;
                    commands.spawn(answer(shared.clone(), message, received));
                }
                tokio::time::sleep(PAUSE).await;
                continue;
            }
        };
        socket.send(Message::text(text)).await.ok()?;
    }
}

async fn answer(shared: Arc<Shared>, message: Message, number: u64) -> String {
    let refusal = shared.sender.submit(&message.into_data()).await.err();
    let error = refusal.map(|it| it.message);
    json!({ "type": "reply", "number": number, "error": error }).to_string()
}
