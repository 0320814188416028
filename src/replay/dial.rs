//! A simulated charger's end of a WebSocket.

use std::net::SocketAddr;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use tokio::net::TcpStream;
use tokio_tungstenite::{
    WebSocketStream, client_async_with_config,
    tungstenite::{ClientRequestBuilder, Error, protocol::WebSocketConfig},
};

use crate::ocpp::Version;

pub type Socket = WebSocketStream<TcpStream>;

/// Connects to `ws://<address><path>/<charger>`.
pub async fn dial(
    address: SocketAddr,
    path: &str,
    charger: &str,
    version: Version,
) -> Result<Socket, Error> {
    let stream = TcpStream::connect(address).await?;
    stream.set_nodelay(true)?;
    let charger = utf8_percent_encode(charger, NON_ALPHANUMERIC);
    let request = ClientRequestBuilder::new(format!("ws://{address}{path}/{charger}").parse()?)
        .with_sub_protocol(version.subprotocol());
    let config = WebSocketConfig::default().read_buffer_size(2048).write_buffer_size(0);
    Ok(client_async_with_config(request, stream, Some(config)).await?.0)
}
