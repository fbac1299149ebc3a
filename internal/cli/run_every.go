package cli

import (
	"cmp"
	"context"
	"errors"
	"os"
	"os/signal"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/tidemark-backup/tidemark/internal/config"
	"github.com/tidemark-backup/tidemark/internal/gcpace"
	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/service/notify"
	"github.com/tidemark-backup/tidemark/internal/text/human"
)

const shortestInterval = time.Second

// stayingUp has the flags of a run that stays up.
type stayingUp struct {
	every  time.Duration
	listen string
}

func (f stayingUp) check(req service.RunRequest) error {
	switch {
	case f.every < shortestInterval:
		return usagef("--every is shorter than a second: give an interval such as 5m")
	case req.Backup.Full:
		return usagef("--full would list everything in every cycle: leave it out, or make one run without --every")
	}
	return nil
}

// stayUp runs cycles until the process is told to end.
func (a *app) stayUp(ctx context.Context, req service.RunRequest, flags stayingUp) error {
	gcpace.SpareMemory()
	hangUps := make(chan os.Signal, 1)
	a.shutdown.outlivesHangUp.Store(true)
	signal.Notify(hangUps, syscall.SIGHUP)

	environment := os.Environ()
	req.SettingsError = a.load()
	typed := new(atomic.Pointer[string])
	daemon := service.NewDaemon(a.daemonOptions(a.service, typed), service.DaemonRequest{
		RunRequest: req, Every: flags.every, Metrics: flags.listen != "",
		Reload: func() (service.Options, error) { return a.reload(req, environment, typed) },
		Told:   a.sayResolved,
	})
	if flags.listen != "" {
		address, stop, err := serveMonitoring(flags.listen, daemon)
		if err != nil {
			return err
		}
		defer stop()
		a.say("Serving http://%s/metrics and /healthz.", address)
	}
	go func() {
		for {
			select {
			case <-hangUps:
				daemon.Reload()
			case <-ctx.Done():
				return
			}
		}
	}()
	if req.SettingsError == nil {
		a.say("Staying up, with an interval of %s. SIGHUP reads the settings again.", human.Age(flags.every))
	}
	report, code := daemon.Run(ctx)
	if code != outcome.OK && !a.logResults {
		a.say("%s", closingLine(report))
	}
	return cmp.Or(a.printIfJSON(report), code.Or(nil))
}

func (a *app) sayResolved(message *notify.Report) {
	for _, cause := range message.Resolved {
		a.say("Resolved: %s", cause)
	}
}

// daemonOptions reads the passphrase for each cycle, so that a new one in its file is noticed.
// One that had to be typed is asked for once.
func (a *app) daemonOptions(s *service.Service, typed *atomic.Pointer[string]) service.Options {
	opts := s.Options
	opts.Parallel = a.parallel
	opts.Passphrase = func() (string, error) {
		if given, err := config.ReadSecret(passphraseVariable, s.Settings.PassphraseFile); given != "" || err != nil {
			return given, usage(err)
		}
		if known := typed.Load(); known != nil {
			return *known, nil
		}
		answer, err := askSecret(a.shutdown.ctx, passphraseVariable, "", "Passphrase", false)
		if err == nil {
			typed.Store(&answer)
		}
		return answer, err
	}
	return opts
}

// reload reads the settings in the environment that the process began with. What the last
// settings have put there for the AWS SDK would otherwise overrule the new ones.
func (a *app) reload(req service.RunRequest, original []string, typed *atomic.Pointer[string]) (service.Options, error) {
	path, err := a.settingsPath()
	if err != nil {
		return service.Options{}, err
	}
	exported := os.Environ()
	if err := setEnvironment(original); err != nil {
		return service.Options{}, err
	}
	s, err := a.newService(path)
	if err == nil {
		err = s.CheckRun(req)
	}
	if err != nil {
		return service.Options{}, errors.Join(err, setEnvironment(exported))
	}
	a.say("Read the settings again.")
	return a.daemonOptions(s, typed), nil
}

// setEnvironment changes only the variables that differ.
func setEnvironment(wanted []string) (err error) {
	present := os.Environ()
	for _, variable := range present {
		if !slices.Contains(wanted, variable) {
			name, _, _ := strings.Cut(variable, "=")
			err = errors.Join(err, os.Unsetenv(name))
		}
	}
	for _, variable := range wanted {
		if !slices.Contains(present, variable) {
			name, value, _ := strings.Cut(variable, "=")
			err = errors.Join(err, os.Setenv(name, value))
		}
	}
	return err
}
