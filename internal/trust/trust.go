// Package trust says which certificates a TLS connection accepts.
package trust

import (
	"crypto/x509"
	"fmt"
	"os"
)

// Roots returns the system's roots with those of SSL_CERT_FILE and of the
// settings' ca_file, which may be "". Go itself reads the variable only once, and
// not at all on macOS and Windows. Nil stands for the system's roots alone.
func Roots(caFile string) (roots *x509.CertPool, err error) {
	for _, file := range []struct{ setting, path string }{{"ca_file", caFile}, {"SSL_CERT_FILE", os.Getenv("SSL_CERT_FILE")}} {
		if file.path == "" {
			continue
		}
		data, err := os.ReadFile(file.path)
		if err != nil {
			return nil, fmt.Errorf("read %s: %w", file.setting, err)
		}
		if roots == nil {
			roots = systemRoots()
		}
		if !roots.AppendCertsFromPEM(data) {
			return nil, fmt.Errorf("%s names %s, which holds no PEM certificate", file.setting, file.path)
		}
	}
	return roots, nil
}

func systemRoots() *x509.CertPool {
	roots, err := x509.SystemCertPool()
	if err != nil {
		return x509.NewCertPool()
	}
	return roots
}
