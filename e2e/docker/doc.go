// Package docker tests peers as containers on internal networks, with real packet
// loss, partitions and kills. It needs Linux, a Docker daemon, nftables and root:
//
//	go test -tags docker -short ./e2e/docker
//	go test -tags docker -timeout 40m ./e2e/docker
//
// It pulls no image, sends nothing beyond the networks that it makes, and removes
// them again. Filters are set inside the containers, never on the host.
package docker
