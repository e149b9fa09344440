package main

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http"

	"github.com/tombola-bft/tombola/node/home"
)

// readCertificates returns all those of a PEM file, and the first.
func readCertificates(dir home.Dir, path string) (*x509.CertPool, *x509.Certificate, error) {
	text, err := dir.ReadPEM(path)
	if err != nil {
		return nil, nil, err
	}
	pool := x509.NewCertPool()
	pool.AppendCertsFromPEM(text)
	for found, rest := pem.Decode(text); found != nil; found, rest = pem.Decode(rest) {
		if first, err := x509.ParseCertificate(found.Bytes); err == nil {
			return pool, first, nil
		}
	}
	return nil, nil, fmt.Errorf("%s holds no certificate in PEM", path)
}

// trustOwn takes the certificate in a peer's own folder, whose name is seldom that of loopback.
func trustOwn(dir home.Dir, path string) (http.RoundTripper, error) {
	_, own, err := readCertificates(dir, path)
	if err != nil {
		return nil, err
	}
	return &http.Transport{TLSClientConfig: &tls.Config{
		InsecureSkipVerify: true, // VerifyConnection does it
		VerifyConnection: func(s tls.ConnectionState) error {
			if s.PeerCertificates[0].Equal(own) {
				return nil
			}
			return fmt.Errorf("its certificate is not the one in %s", path)
		},
	}}, nil
}
