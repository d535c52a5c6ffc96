# Two routers in a row, and a producer that serves the folder files/ at the far one.
#
#   docker build --tag hansel ../..
#   docker compose up --detach
#   docker compose exec edge hansel get /files/hello.txt
#   docker compose exec edge hansel status
#   docker compose down --volumes

x-hansel: &hansel
  image: ${HANSEL_IMAGE:-hansel}
  read_only: true
  cap_drop: ["ALL"]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  edge:
    <<: *hansel
    volumes:
      - ./edge.toml:/etc/hansel/hansel.toml:ro
      - edge-socket:/run/nfd
      - edge-cache:/var/cache/hansel

  origin:
    <<: *hansel
    hostname: origin
    volumes:
      - origin-socket:/run/nfd

  # An application reaches a router by sharing the volume that holds its socket.
  files:
    <<: *hansel
    command: ["serve", "/files", "/files"]
    network_mode: none
    depends_on:
      origin:
        condition: service_healthy
    volumes:
      - ./files:/files:ro
      - origin-socket:/run/nfd

volumes:
  edge-cache:
  edge-socket:
  origin-socket:
