//! A JSON answer that is sent as it is made, so that all of it is never in memory.

use std::io::{self, BufWriter, Write};

use axum::{
    body::{Body, Bytes},
    http::header,
    response::IntoResponse,
};
use serde::Serialize;
use tokio::sync::mpsc;

const CHUNK_BYTES: usize = 64 * 1024;

struct Chunks(mpsc::Sender<io::Result<Bytes>>);

impl Write for Chunks {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.blocking_send(Ok(Bytes::copy_from_slice(bytes))).map_err(|_| io::ErrorKind::BrokenPipe)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// If it cannot be finished, the answer is cut off.
pub(super) fn json(value: impl Serialize + Send + 'static) -> impl IntoResponse {
    let (sender, mut chunks) = mpsc::channel(2);
    tokio::task::spawn_blocking(move || {
        let mut writer = BufWriter::with_capacity(CHUNK_BYTES, Chunks(sender.clone()));
        if let Err(error) =
            serde_json::to_writer(&mut writer, &value).map_err(io::Error::from).and_then(|()| writer.flush())
        {
            _ = sender.blocking_send(Err(error));
        }
    });
    let body = Body::from_stream(futures_util::stream::poll_fn(move |context| chunks.poll_recv(context)));
    ([(header::CONTENT_TYPE, "application/json")], body)
}
