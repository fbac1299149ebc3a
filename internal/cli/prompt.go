package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/tidemark-backup/tidemark/internal/config"
)

// confirm asks before data is destroyed. what completes "This will …".
func (a *app) confirm(ctx context.Context, format string, args ...any) error {
	what := sprintf(format, args...)
	if a.yes {
		return nil
	}
	if !isTerminal(os.Stdin) {
		return usagef("this would %s\nadd --yes to go ahead without being asked", what)
	}
	a.flush()
	fmt.Fprintf(os.Stderr, "This will %s. Go ahead? [y/N] ", what)
	answers := make(chan string, 1)
	go func() {
		answer, _ := bufio.NewReader(os.Stdin).ReadString('\n') // No answer is a no.
		answers <- strings.ToLower(strings.TrimSpace(answer))
	}()
	select {
	case answer := <-answers:
		if answer == "y" || answer == "yes" {
			return nil
		}
	case <-ctx.Done():
	}
	return errors.New("not confirmed, so nothing was changed")
}

const passphraseVariable = config.PassphraseVariable

// passphrase returns the repository's passphrase. fresh says that it is being chosen.
func (a *app) passphrase(fresh bool) (string, error) {
	for _, o := range a.service.Settings.Overrides {
		if fresh && strings.HasPrefix(o.Variable, passphraseVariable) {
			a.warn("the new repository gets the passphrase from %s, so the one in passphrase_file will not open it", o.Variable)
		}
	}
	return askSecret(a.shutdown.ctx, passphraseVariable, a.service.Settings.PassphraseFile, "Passphrase", fresh)
}

// askSecret asks on the terminal for a secret that no variable or file gives.
func askSecret(ctx context.Context, variable, file, label string, twice bool) (string, error) {
	secret, err := config.ReadSecret(variable, file)
	if secret != "" || err != nil {
		return secret, usage(err)
	}
	if !isTerminal(os.Stdin) {
		return "", usagef("no %s was given\nset %s, or %s_FILE to a file that holds it", strings.ToLower(label), variable, variable)
	}
	secret, err = readHidden(ctx, label+": ")
	if err != nil {
		return "", err
	}
	if secret == "" {
		return "", usagef("the passphrase must not be empty")
	}
	if twice {
		if again, err := readHidden(ctx, "Once more: "); err != nil {
			return "", err
		} else if again != secret {
			return "", usagef("the two passphrases differ, so nothing was changed")
		}
	}
	return secret, nil
}

// readHidden reads in raw mode, where Ctrl-C is a key: the terminal is then put
// back however the prompt ends.
func readHidden(ctx context.Context, prompt string) (string, error) {
	fd := int(os.Stdin.Fd())
	state, err := term.MakeRaw(fd)
	if err != nil {
		return "", err
	}
	entered := make(chan string, 1)
	go func() {
		defer close(entered)
		secret, err := term.NewTerminal(struct {
			io.Reader
			io.Writer
		}{os.Stdin, os.Stderr}, "").ReadPassword(prompt)
		if err == nil {
			entered <- secret
		}
	}()
	select {
	case secret, ok := <-entered:
		restoreErr := term.Restore(fd, state)
		if !ok {
			return "", errors.New("no passphrase was entered")
		}
		return secret, restoreErr
	case <-ctx.Done():
		_ = term.Restore(fd, state) // The terminal may have hung up.
		return "", context.Cause(ctx)
	}
}
