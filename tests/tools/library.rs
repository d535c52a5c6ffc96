//! The public client API, as another program uses it.

use std::time::Duration;

use hansel::client::{Answer, Client, Error, FetchOptions};
use hansel::wire::{Component, DataBuilder, Interest, InterestBuilder, Name};

use crate::common::{Daemon, PATIENCE};

async fn connect(router: &Daemon) -> Client {
    Client::connect_to(&router.uri("unix").parse().unwrap()).await.unwrap()
}

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

/// Three segments without a version or RDR, of which only the last says that it is.
fn plain_producer(interest: &Interest<'_>, out: &mut Vec<u8>) -> Answer {
    let segment = match interest.name.split_number(Component::SEGMENT) {
        Some((_, segment @ 0..3)) => segment,
        None if interest.name.len() == 1 => 0,
        _ => return Answer::Silence,
    };
    let (name, content) = (name(&format!("/plain/seg={segment}")), [b'a' + segment as u8]);
    let data = DataBuilder::new(name.view(), &content).freshness(Duration::from_secs(1));
    if segment == 2 { data.last_segment(2) } else { data }.encode_into(out);
    Answer::Data
}

#[tokio::test]
async fn an_object_without_metadata_is_found_and_fetched() {
    let (router, prefix) = (Daemon::start("r", ""), name("/plain"));
    let (mut producer, mut consumer) = (connect(&router).await, connect(&router).await);
    producer.register(prefix.view()).await.unwrap();
    let consume = async {
        let (options, mut content) = (FetchOptions::default(), Vec::<u8>::new());
        let object = consumer.discover(prefix.view(), &options).await.unwrap();
        let keep =
            |data: &hansel::wire::Data<'_>| std::io::Write::write_all(&mut content, data.content);
        assert_eq!(consumer.fetch(object.view(), &options, keep).await.unwrap().segments, 3);
        assert_eq!(content, b"abc");
    };
    tokio::select! {
        () = consume => {}
        Err(error) = producer.serve(plain_producer) => panic!("{error}"),
    }
}

#[tokio::test]
async fn a_bad_packet_costs_neither_side_its_connection() {
    let router = Daemon::start("r", "");
    let (mut producer, mut consumer) = (connect(&router).await, connect(&router).await);
    producer.register(name("/size").view()).await.unwrap();
    let produce = producer.serve(|interest, out| {
        let size = interest.name.split_number(Component::SEQUENCE).unwrap().1;
        DataBuilder::new(interest.name, &vec![0; size as usize]).encode_into(out);
        Answer::Data
    });
    let consume = async {
        let mut ask = async |text: &str, lifetime| {
            consumer.express(InterestBuilder::new(name(text).view()).lifetime(lifetime)).await
        };
        assert!(matches!(ask("/", PATIENCE).await, Err(Error::BadName)));
        assert!(matches!(ask(&"/x".repeat(3000), PATIENCE).await, Err(Error::TooLong)));
        let oversized = ask("/size/seq=9000", Duration::from_millis(50)).await;
        assert!(matches!(oversized, Err(Error::NoAnswer(..))));
        let largest = ask("/size/seq=8739", PATIENCE).await.unwrap();
        assert_eq!(largest.data().wire.len(), hansel::wire::MAX_PACKET);
    };
    tokio::select! {
        () = consume => {}
        Err(error) = produce => panic!("{error}"),
    }
}

#[tokio::test]
async fn a_list_of_many_segments_is_read_whole() {
    let router = Daemon::start("r", "");
    let mut client = connect(&router).await;
    for number in 0..2000 {
        client.register(name(&format!("/many/{number}")).view()).await.unwrap();
    }
    let routes = client.routes().await.unwrap();
    let many = name("/many");
    assert_eq!(
        routes.iter().filter(|route| route.prefix.view().starts_with(many.view())).count(),
        2000
    );
    crate::assert_says(&router.run(&["status"]).ok(), &["more; see `hansel route list`"]);
}
