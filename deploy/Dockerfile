# Build the static program first, then the image, both from the top folder:
#
#   CGO_ENABLED=0 GOOS=linux go build -o peer ./cmd/peer
#   docker build -t tombola -f deploy/Dockerfile .
#
# An unpacked Linux release has the program in the same place.
FROM scratch
COPY peer /peer
# Mount the peer's home folder here. It must belong to the user who runs the container.
ENV TOMBOLA_HOME=/tombola
USER 65532:65532
EXPOSE 7600/tcp 7600/udp 7601/tcp
ENTRYPOINT ["/peer"]
CMD ["start"]
