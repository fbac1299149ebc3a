// Package server is what the workloads of the simulated tenant share: three
// HTTPS origins on loopback, sign-in, routing, replies, throttling and counters.
//
// It knows no workload. A workload registers its routes with Handle, and each
// request is then counted, authorized, throttled and offered to the test's
// faults before its route sees it. One lock guards the server and all
// workloads, and the functions of a route run with it held.
package server

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/referee"
)

// Options are the choices that cannot change once a tenant runs.
type Options struct {
	// Port is Graph's; sign-in and storage take the next two. Zero picks free ones.
	Port int
	// Dir receives the CA certificate. The default is a temporary directory.
	Dir string
	// HTTP2 offers HTTP/2, as Microsoft does. It costs more CPU.
	HTTP2 bool
	// Referee, if set, is shown each request to Graph and what its route answers.
	Referee *referee.Referee
}

// Quirks are tenant-wide behaviours that Microsoft leaves open, or that authors
// of other clients have reported. The zero value turns all of them off.
type Quirks struct {
	PageSize             int           // most entries on a page of users, sites, drives, children and the like
	ClockSkew            time.Duration // added to the Date header
	OpaqueTokens         bool          // access tokens are not JWTs
	SubsitesInAllSites   bool          // getAllSites lists subsites too
	IgnoreSharingHeaders bool          // without Sites.FullControl.All they are ignored, not refused
	IgnoreRange          bool          // downloads answer 200 with the whole file
	RewriteUploads       bool          // Office, PDF and HTML files grow when uploaded
	SharingDisabled      bool          // invite and createLink are refused
	LateConflicts        bool          // an upload session reports a taken name only at its last fragment

	NoPreAuthentication  bool // signed addresses, for downloads and upload sessions, answer a bare 401
	SharingHeadersResync bool // without Sites.FullControl.All they work for a first listing, and then kill its token
	PathGivesParent      bool // GET items/ID:/name answers with the folder, as it once did in China
	NoDriveIsBadRequest  bool // a user without a OneDrive gives a 400 about the default drive
	LoseOfficeSessions   bool // an upload session over an Office file answers its first fragment with 404
	LoseGuardedSessions  bool // the same, but only if the session was opened with If-Match
	SessionsChangeETag   bool // opening a session over a file gives the file a new eTag
	SessionsHoldNames    bool // while a session is open, another one for that file gives 409
	SessionsBlockPuts    bool // and so does a plain upload
}

// Server serves one tenant with one registered app. Its exported fields do not
// change once it listens.
type Server struct {
	ID, ClientID, Secret string

	GraphURL   string // without /v1.0
	LoginURL   string
	StorageURL string // downloads and upload sessions
	CAFile     string // PEM, for SSL_CERT_FILE
	URLMark    string // a secret for workloads to put in every signed URL, so that Leaks finds it

	routes    [3][]*Route // by origin
	faultFor  func(*Request) Fault
	referee   *referee.Referee
	cert      tls.Certificate
	transport http.Transport
	tempDir   string

	// mu guards all below, and the state of every workload.
	mu      sync.Mutex
	servers []*http.Server
	quirks  Quirks
	clock   time.Time
	serial  int
	app     app
	secrets []string
	traffic traffic
	limiter limiter
}

// New returns a server that has only the routes for sign-in. It calls faultFor,
// without the lock, for each request that it does not refuse on arrival.
func New(faultFor func(*Request) Fault) *Server {
	s := &Server{
		ID:       guid("tenant", 0),
		ClientID: guid("app", 0),
		Secret:   "sim8Q~" + rand.Text(),
		URLMark:  rand.Text(),
		faultFor: faultFor,
		clock:    time.Date(2025, 1, 6, 9, 0, 0, 0, time.UTC),
		app:      app{granted: AllPermissions(), tokens: map[string]accessToken{}},
	}
	s.secrets = []string{s.Secret, s.URLMark}
	s.Handle(Route{Origin: Login, Pattern: "GET /{tenant}/v2.0/.well-known/openid-configuration", Kind: KindSignIn, Handle: openIDConfiguration})
	s.Handle(Route{Origin: Login, Pattern: "POST /{tenant}/oauth2/v2.0/token", Kind: KindToken, Handle: grantToken})
	return s
}

// Listen starts to serve. The caller closes the server, after an error too.
func (s *Server) Listen(o Options) (err error) {
	s.referee = o.Referee
	if o.Dir == "" {
		s.tempDir, err = os.MkdirTemp("", "graphtest")
		if err != nil {
			return err
		}
		o.Dir = s.tempDir
	}
	s.CAFile, err = filepath.Abs(filepath.Join(o.Dir, "ca.pem"))
	if err != nil {
		return err
	}
	ca, roots := s.makeServerCertificate(), x509.NewCertPool()
	roots.AddCert(ca)
	s.transport = http.Transport{
		TLSClientConfig:     &tls.Config{RootCAs: roots},
		MaxIdleConnsPerHost: 256,
		ForceAttemptHTTP2:   o.HTTP2,
	}
	for i, address := range []*string{&s.GraphURL, &s.LoginURL, &s.StorageURL} {
		port := 0
		if o.Port != 0 {
			port = o.Port + i
		}
		*address, err = s.listen(port, o.HTTP2, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			s.serve(Origin(i), w, r)
		}))
		if err != nil {
			return err
		}
	}
	// Last, so that a second start on the same ports leaves the first one's file alone.
	return os.WriteFile(s.CAFile, certificatePEM(ca), 0o644)
}

func (s *Server) listen(port int, http2 bool, h http.Handler) (string, error) {
	l, err := net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", port))
	if err != nil {
		return "", err
	}
	server := &http.Server{
		Handler:           h,
		TLSConfig:         &tls.Config{Certificates: []tls.Certificate{s.cert}},
		ReadHeaderTimeout: time.Minute,
		ErrorLog:          log.New(io.Discard, "", 0), // tests kill clients in mid-handshake
		Protocols:         new(http.Protocols),
	}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetHTTP2(http2)
	defer s.Lock()()
	s.servers = append(s.servers, server)
	go func() { _ = server.ServeTLS(l, "", "") }()
	return "https://" + l.Addr().String(), nil
}

// Outsider serves h on a further loopback origin that the tenant's CA vouches
// for, and returns its URL. Point Feed.LinkOrigin at it to see what a client sends there.
func (s *Server) Outsider(h http.Handler) string {
	address, err := s.listen(0, false, h)
	Must(err)
	return address
}

// Close stops serving and drops all connections.
func (s *Server) Close() {
	s.mu.Lock()
	servers := s.servers
	s.mu.Unlock()
	for _, server := range servers {
		server.Close()
	}
	s.transport.CloseIdleConnections()
	if s.tempDir != "" {
		os.RemoveAll(s.tempDir)
	}
}

// Transport reaches the tenant from this process.
func (s *Server) Transport() http.RoundTripper { return &s.transport }

// Env returns the NAME=value pairs that point the program at this tenant.
func (s *Server) Env() []string {
	return []string{
		"AZURE_TENANT_ID=" + s.ID,
		"AZURE_CLIENT_ID=" + s.ClientID,
		"AZURE_CLIENT_SECRET=" + s.Secret,
		"AZURE_AUTHORITY_HOST=" + s.LoginURL,
		"TIDEMARK_GRAPH_URL=" + s.GraphURL,
		"SSL_CERT_FILE=" + s.CAFile,
	}
}

// SetQuirks replaces the tenant's quirks.
func (s *Server) SetQuirks(q Quirks) {
	defer s.Lock()()
	s.quirks = q
}

// SetClock sets the time of the next change made through Go methods. Each
// change advances it by a second. Changes made over HTTP take the real time.
func (s *Server) SetClock(now time.Time) {
	defer s.Lock()()
	s.clock = now.UTC().Truncate(time.Second)
}

// Leaks returns the secrets that text contains, or nil. A client's output and
// files must hold none of them: the app's credentials, each token and sharing
// link issued, and a mark that every signed URL contains.
func (s *Server) Leaks(text string) (found []string) {
	s.mu.Lock()
	secrets := slices.Clone(s.secrets)
	s.mu.Unlock() // the text may be large, and requests should not wait for the search
	for _, secret := range secrets {
		if strings.Contains(text, secret) {
			found = append(found, secret)
		}
	}
	return found
}

// Lock takes the lock. Use it as "defer s.Lock()()".
func (s *Server) Lock() (unlock func()) {
	s.mu.Lock()
	return s.mu.Unlock
}

// Tick returns the time for a change made through a Go method, and advances
// the clock. The caller holds the lock.
func (s *Server) Tick() time.Time {
	now := s.clock
	s.clock = now.Add(time.Second)
	return now
}

// Clock is Tick without advancing the clock. The caller holds the lock.
func (s *Server) Clock() time.Time { return s.clock }

// AddSecret makes Leaks look for a further secret. The caller holds the lock.
func (s *Server) AddSecret(secret string) { s.secrets = append(s.secrets, secret) }

// NewGUID returns the next of the tenant's reproducible ids. The caller holds the lock.
func (s *Server) NewGUID() string {
	s.serial++
	return guid("object", s.serial)
}

func guid(kind string, n int) string {
	b := sha256.Sum256(fmt.Appendf(nil, "%s %d", kind, n))
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:16])
}

// Must panics on an error that only a mistake in a test or in the simulator can cause.
func Must(err error) {
	if err != nil {
		Misuse("%v", err)
	}
}

// Misuse panics to report a mistake of the caller's.
func Misuse(format string, args ...any) {
	panic("graphtest: " + fmt.Sprintf(format, args...))
}
