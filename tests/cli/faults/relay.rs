//! A cable between daemons that a test can cut.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::{Arc, RwLock};
use std::thread;

use planaria_protocol::Transport;

use crate::cluster::transport;

/// Listens on loopback and forwards to `target`. While `cable` is locked for writing, neither bytes
/// nor the close of a socket get through.
pub(super) fn relay(target: &str, cable: Arc<RwLock<()>>) -> String {
    match transport() {
        Transport::Quic => relay_udp(target.parse().unwrap(), cable),
        _ => relay_tcp(target, cable),
    }
}

fn relay_tcp(target: &str, cable: Arc<RwLock<()>>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, target) = (listener.local_addr().unwrap(), target.to_owned());
    thread::spawn(move || {
        for near in listener.incoming().flatten() {
            let Ok(far) = TcpStream::connect(&target) else {
                return;
            };
            let back = (far.try_clone().unwrap(), near.try_clone().unwrap());
            for (from, to) in [(near, far), back] {
                let cable = cable.clone();
                thread::spawn(move || forward(from, to, &cable));
            }
        }
    });
    address.to_string()
}

fn forward(mut from: TcpStream, mut to: TcpStream, cable: &RwLock<()>) {
    let mut buffer = [0; 16 << 10];
    loop {
        let length = from.read(&mut buffer).unwrap_or(0);
        drop(cable.read());
        if length == 0 || to.write_all(&buffer[..length]).is_err() {
            let _ = to.shutdown(Shutdown::Both);
            return;
        }
    }
}

/// Each sender gets a socket of its own towards `target`, so that replies find their way back.
fn relay_udp(target: SocketAddr, cable: Arc<RwLock<()>>) -> String {
    let bind = || Arc::new(UdpSocket::bind("127.0.0.1:0").unwrap());
    let near = bind();
    let address = near.local_addr().unwrap().to_string();
    thread::spawn(move || {
        let mut far_sockets = HashMap::new();
        receive(&near, &cable, |datagram, sender| {
            let far = far_sockets.entry(sender).or_insert_with(|| {
                let (far, near, cable) = (bind(), near.clone(), cable.clone());
                let replies = far.clone();
                thread::spawn(move || {
                    receive(&replies, &cable, |reply, _| {
                        drop(near.send_to(reply, sender))
                    });
                });
                far
            });
            let _ = far.send_to(datagram, target);
        });
    });
    address
}

/// Passes on each datagram that arrives while the cable is whole.
fn receive(socket: &UdpSocket, cable: &RwLock<()>, mut pass: impl FnMut(&[u8], SocketAddr)) {
    let mut buffer = vec![0; 64 << 10];
    while let Ok((length, sender)) = socket.recv_from(&mut buffer) {
        if cable.try_read().is_ok() {
            pass(&buffer[..length], sender);
        }
    }
}
