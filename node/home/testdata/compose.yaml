# Start the network with: docker compose up -d
# Each peer's API is published on this machine's loopback alone.

x-peer: &peer
  image: "tombola"
  # The image is built from deploy/Dockerfile. One of that name in a registry is not ours.
  pull_policy: never
  user: "1000:1000"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  node0:
    <<: *peer
    volumes: ["./node0:/tombola"]
    ports: ["127.0.0.1:7601:7601"]
  node1:
    <<: *peer
    volumes: ["./node1:/tombola"]
    ports: ["127.0.0.1:7603:7603"]
