package testenv

import (
	"crypto/tls"
	"encoding/base64"
	"encoding/pem"
	"io"
	"mime"
	"mime/quotedprintable"
	"net"
	"net/http/httptest"
	"net/mail"
	"net/textproto"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// SMTPOptions say how a mail server behaves. The zero value is a relay without TLS.
type SMTPOptions struct {
	// TLS encrypts from the first byte on, and StartTLS offers that command.
	TLS, StartTLS bool
	// User and Password are required, if set. Mechanism is PLAIN or LOGIN.
	User, Password, Mechanism string
	// Unknown is a recipient whom it refuses.
	Unknown string
	// Busy is the number of messages that it first turns away for the time being.
	Busy int
}

// Letter is a message that a mail server has taken.
type Letter struct {
	Recipient     string
	Encrypted     bool
	Header        mail.Header
	Subject, Body string
}

// SMTP is a mail server on loopback.
type SMTP struct {
	// Address has the host and the port. CAFile vouches for its certificate.
	Address, CAFile string

	t    testing.TB
	opts SMTPOptions
	tls  *tls.Config

	mu      sync.Mutex
	letters []Letter
	signIns int
}

// StartSMTP starts a mail server that stops with the test.
func StartSMTP(t testing.TB, opts SMTPOptions) *SMTP {
	// This server is only there for its certificate, which is valid for 127.0.0.1.
	certified := httptest.NewTLSServer(nil)
	certified.Close()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Check(t, err)
	t.Cleanup(func() { listener.Close() })
	s := &SMTP{
		Address: listener.Addr().String(), CAFile: filepath.Join(t.TempDir(), "ca.pem"),
		t: t, opts: opts, tls: &tls.Config{Certificates: certified.TLS.Certificates},
	}
	Check(t, os.WriteFile(s.CAFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certified.Certificate().Raw}), 0o600))
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go s.serve(conn)
		}
	}()
	return s
}

// Take returns the messages that have come since the last call.
func (s *SMTP) Take() (letters []Letter) {
	s.mu.Lock()
	defer s.mu.Unlock()
	letters, s.letters = s.letters, nil
	return letters
}

// SignIns counts the attempts to sign in.
func (s *SMTP) SignIns() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.signIns
}

// smtpSession is one connection. A write that fails shows in the next read.
type smtpSession struct {
	*textproto.Conn
	encrypted, signedIn bool
	recipient           string
}

func (c *smtpSession) reply(text string) { _ = c.PrintfLine("%s", text) }

func (s *SMTP) serve(conn net.Conn) {
	defer conn.Close()
	c := &smtpSession{Conn: textproto.NewConn(conn)}
	encrypt := func() { *c = smtpSession{Conn: textproto.NewConn(tls.Server(conn, s.tls)), encrypted: true} }
	if s.opts.TLS {
		encrypt()
	}
	c.reply("220 mail.test ESMTP")
	for {
		line, err := c.ReadLine()
		if err != nil {
			return
		}
		switch verb, rest, _ := strings.Cut(line, " "); {
		case verb == "EHLO":
			s.greet(c)
		case verb == "STARTTLS" && s.opts.StartTLS:
			c.reply("220 go ahead")
			encrypt()
		case verb == "AUTH":
			s.signIn(c, rest)
		case verb == "MAIL" && s.opts.User != "" && !c.signedIn:
			c.reply("530 5.7.0 sign in first")
		case verb == "RCPT" && rest == "TO:<"+s.opts.Unknown+">":
			c.reply("550 5.1.1 no such user")
		case verb == "RCPT":
			c.recipient = strings.Trim(strings.TrimPrefix(rest, "TO:"), "<>")
			c.reply("250 ok")
		case verb == "DATA":
			s.receive(c)
		case verb == "MAIL", verb == "RSET", verb == "NOOP":
			c.reply("250 ok")
		case verb == "QUIT":
			c.reply("221 bye")
			return
		default:
			c.reply("502 5.5.1 unknown command")
		}
	}
}

func (s *SMTP) greet(c *smtpSession) {
	c.reply("250-mail.test")
	if s.opts.StartTLS && !c.encrypted {
		c.reply("250-STARTTLS")
	} else if s.opts.User != "" {
		c.reply("250-AUTH " + s.opts.Mechanism)
	}
	c.reply("250 8BITMIME")
}

func (s *SMTP) signIn(c *smtpSession, arguments string) {
	decode := func(text string) string {
		data, _ := base64.StdEncoding.DecodeString(text) // Anything else is a wrong password.
		return string(data)
	}
	ask := func(prompt string) string {
		c.reply("334 " + base64.StdEncoding.EncodeToString([]byte(prompt)))
		answer, _ := c.ReadLine()
		return decode(answer)
	}
	mechanism, initial, _ := strings.Cut(arguments, " ")
	given := decode(initial)
	if mechanism == "LOGIN" {
		given = "\x00" + ask("Username:") + "\x00" + ask("Password:")
	}
	s.mu.Lock()
	s.signIns++
	s.mu.Unlock()
	c.signedIn = mechanism == s.opts.Mechanism && given == "\x00"+s.opts.User+"\x00"+s.opts.Password
	if c.signedIn {
		c.reply("235 2.7.0 welcome")
	} else {
		c.reply("535 5.7.8 wrong user or password")
	}
}

func (s *SMTP) receive(c *smtpSession) {
	c.reply("354 go ahead")
	message, err := mail.ReadMessage(c.DotReader())
	if err != nil {
		s.t.Errorf("the mail server cannot read a message: %v", err)
		return
	}
	letter := Letter{Recipient: c.recipient, Encrypted: c.encrypted, Header: message.Header}
	body, bodyErr := io.ReadAll(quotedprintable.NewReader(message.Body))
	letter.Body = string(body)
	letter.Subject, err = new(mime.WordDecoder).DecodeHeader(message.Header.Get("Subject"))
	if err != nil || bodyErr != nil {
		s.t.Errorf("the mail server cannot decode a message: %v, %v", err, bodyErr)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.opts.Busy > 0 {
		s.opts.Busy--
		c.reply("451 4.3.0 try again later")
		return
	}
	s.letters = append(s.letters, letter)
	c.reply("250 queued")
}
