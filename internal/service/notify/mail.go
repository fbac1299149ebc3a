package notify

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	netmail "net/mail"
	"net/netip"
	"net/textproto"
	"slices"
	"strconv"
	"strings"

	"github.com/cenkalti/backoff/v5"
	"github.com/wneessen/go-mail"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/text/names"
)

// The values of smtp_tls.
const (
	startTLS    = "starttls"
	implicitTLS = "tls"
	noTLS       = "none"
)

const (
	relayPort       = 25
	implicitTLSPort = 465
	submissionPort  = 587
)

// mailer is the mail settings, checked and with their defaults.
type mailer struct {
	host           string
	port           int
	security       string
	user, password string
	from           *netmail.Address
	to             []*netmail.Address
}

// mailer returns nil if no mail is set up.
func (n Channels) mailer() (*mailer, error) {
	switch {
	case len(n.MailTo) == 0 && n.SMTPServer == "":
		return nil, nil
	case len(n.MailTo) == 0:
		return nil, errors.New("smtp_server is set, but the mail has no recipient\nadd mail_to under [notify]")
	case n.SMTPServer == "":
		return nil, errors.New(`mail_to is set, but there is no server to send with` + "\n" + `add smtp_server under [notify], such as "smtp.example.com:587"`)
	}
	m := &mailer{user: n.SMTPUser, security: strings.ToLower(strings.TrimSpace(n.SMTPTLS))}
	if err := m.setServer(strings.TrimSpace(n.SMTPServer)); err != nil {
		return nil, err
	}
	if err := m.setAddresses(n.MailFrom, n.MailTo); err != nil {
		return nil, err
	}
	if m.user == "" && n.SMTPPasswordFile != "" {
		return nil, errors.New("smtp_password_file is set without smtp_user\nadd the name to sign in with under [notify]")
	} else if m.user == "" {
		return m, nil
	}
	var err error
	m.password, err = n.Secrets.SMTPPassword.Read()
	switch {
	case err != nil:
		return nil, err
	case m.password == "":
		return nil, fmt.Errorf("smtp_user has no password\nname a file with it in smtp_password_file, or set %s", n.Secrets.SMTPPassword.Name)
	case m.security == noTLS && !isLoopback(m.host):
		return nil, errors.New("with smtp_tls = \"none\", the password would cross the network unencrypted\nremove smtp_tls, or smtp_user for a relay that needs no sign-in")
	}
	return m, nil
}

func isLoopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	return err == nil && ip.IsLoopback() || strings.EqualFold(host, "localhost")
}

// setServer takes the port from the kind of encryption, or that from the port.
func (m *mailer) setServer(server string) error {
	// The value is not quoted, since a URL may hold a password.
	wrong := errors.New(`smtp_server is not a host with perhaps a port` + "\n" + `write it as "smtp.example.com:587"`)
	m.host = strings.Trim(server, "[]")
	if host, port, err := net.SplitHostPort(server); err == nil {
		number, err := strconv.ParseUint(port, 10, 16)
		if err != nil || number == 0 {
			return wrong
		}
		m.host, m.port = host, int(number)
	}
	if _, err := netip.ParseAddr(m.host); err != nil && (m.host == "" || strings.ContainsAny(m.host, ":/@ \t\r\n")) {
		return wrong
	}
	switch {
	case m.security != "":
	case m.port == implicitTLSPort:
		m.security = implicitTLS
	case isLoopback(m.host):
		m.security = noTLS
	default:
		m.security = startTLS
	}
	usual, known := map[string]int{startTLS: submissionPort, implicitTLS: implicitTLSPort, noTLS: relayPort}[m.security]
	if !known {
		return fmt.Errorf("smtp_tls is %q: write %q, %q or %q", m.security, startTLS, implicitTLS, noTLS)
	}
	m.port = cmp.Or(m.port, usual)
	return nil
}

func (m *mailer) setAddresses(from string, to []string) (err error) {
	for _, text := range to {
		// Outlook puts semicolons between addresses.
		list, err := netmail.ParseAddressList(strings.Trim(strings.ReplaceAll(text, ";", ","), ", "))
		if err != nil {
			return fmt.Errorf("%q in mail_to is not a mail address\nwrite it as \"admin@example.com\"", text)
		}
		m.to = append(m.to, list...)
	}
	if from == "" {
		// Most servers let a user send only as themselves.
		m.from, err = netmail.ParseAddress(m.user)
		if err != nil {
			m.from = m.to[0]
		}
		return nil
	}
	m.from, err = netmail.ParseAddress(from)
	if err != nil {
		return fmt.Errorf("%q in mail_from is not a mail address\nwrite it as \"backup@example.com\"", from)
	}
	return nil
}

// Mail sends the report, if mail is set up and there is something to say.
func (n Channels) Mail(ctx context.Context, r *Report) error {
	// The settings are checked on a good night too, so that a mistake shows before it matters.
	m, err := n.mailer()
	if m == nil || r.allWell() && !n.MailAlways {
		return err
	}
	client, err := m.client(n.roots())
	if err == nil {
		err = m.send(ctx, client, r)
	}
	if err == nil {
		return nil
	}
	text := names.Printable(strings.ReplaceAll(err.Error(), "\n", "; "))
	if m.password != "" {
		text = strings.ReplaceAll(text, m.password, "[password]")
	}
	return outcome.MailFailed.Errorf("the mail was not sent through %s: %s", net.JoinHostPort(m.host, strconv.Itoa(m.port)), text)
}

func (m *mailer) client(roots *x509.CertPool) (*mail.Client, error) {
	options := []mail.Option{
		mail.WithPort(m.port), mail.WithTimeout(attemptTimeout), mail.WithoutNoop(),
		mail.WithTLSConfig(&tls.Config{ServerName: m.host, RootCAs: roots, MinVersion: tls.VersionTLS12}),
	}
	switch m.security {
	case implicitTLS:
		options = append(options, mail.WithSSL())
	case startTLS:
		options = append(options, mail.WithTLSPolicy(mail.TLSMandatory))
	case noTLS:
		options = append(options, mail.WithTLSPolicy(mail.NoTLS))
	}
	if m.user != "" {
		options = append(options, mail.WithUsername(m.user), mail.WithPassword(m.password),
			mail.WithOpportunisticSMTPAuth(mail.SMTPAuthPlain, mail.SMTPAuthLogin))
	}
	return mail.NewClient(m.host, options...)
}

// send gives each recipient a message of their own, so that one whom the server
// refuses does not keep the news from the others. Nobody gets it twice.
func (m *mailer) send(ctx context.Context, client *mail.Client, r *Report) error {
	var (
		pending  = slices.Clone(m.to)
		refusals []error
	)
	err := retry(ctx, func() error {
		for len(pending) > 0 {
			err := deliver(ctx, client, m.message(r, pending[0]))
			if refusal, ok := errors.AsType[*mail.SendError](err); ok && refusal.ErrorCode() >= 500 {
				refusals = append(refusals, err)
			} else if err != nil && isLasting(err) {
				return backoff.Permanent(err)
			} else if err != nil {
				return err
			}
			pending = pending[1:]
		}
		return nil
	})
	return errors.Join(append(refusals, err)...)
}

func deliver(ctx context.Context, client *mail.Client, message *mail.Msg) error {
	if err := client.DialWithContext(ctx); err != nil {
		return err
	}
	defer client.Close()
	if err := client.Send(message); err != nil && !message.IsDelivered() {
		return err
	}
	return nil
}

// isLasting reports whether a failure to connect would only be repeated. A wrong
// password must not be, since that may lock the account.
func isLasting(err error) bool {
	reply, answered := errors.AsType[*textproto.Error](err)
	return answered && reply.Code >= 500 || errors.As(err, new(*tls.CertificateVerificationError)) ||
		strings.Contains(err.Error(), "does not support")
}

func (m *mailer) message(r *Report, to *netmail.Address) *mail.Msg {
	message := mail.NewMsg(mail.WithNoDefaultUserAgent())
	message.FromMailAddress(m.from)
	message.ToMailAddress(to)
	message.Subject(r.subject())
	// These keep out-of-office replies away.
	message.SetGenHeader("Auto-Submitted", "auto-generated")
	message.SetGenHeader("X-Auto-Response-Suppress", "All")
	message.SetBodyString(mail.TypeTextPlain, r.letter())
	return message
}
