// Package deploy checks the manifests against Kubernetes' own types. That the
// program accepts their arguments and settings is tested in internal/testkit/e2e.
package deploy

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	apps "k8s.io/api/apps/v1"
	batch "k8s.io/api/batch/v1"
	core "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
)

var variants = []string{"secret-files", "workload-identity"}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// render returns what `kubectl apply -k dir` would send.
func render(t *testing.T, dir string) string {
	t.Helper()
	if _, err := exec.LookPath("kubectl"); err != nil && os.Getenv("TIDEMARK_TEST_ALL") == "" {
		t.Skip("kubectl is not installed: .ci/run shows how to get it")
	}
	cmd := exec.Command("kubectl", "kustomize", dir)
	cmd.Stderr = os.Stderr
	output, err := cmd.Output()
	check(t, err)
	return string(output)
}

// objects returns those of one kind, by name. It refuses unknown kinds, unknown fields and
// values of the wrong type.
func objects[T interface{ GetName() string }](manifests string) (map[string]T, error) {
	scheme := runtime.NewScheme()
	builder := runtime.NewSchemeBuilder(core.AddToScheme, batch.AddToScheme, apps.AddToScheme)
	if err := builder.AddToScheme(scheme); err != nil {
		return nil, err
	}
	decoder := serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer()
	found := map[string]T{}
	for document := range strings.SplitSeq(manifests, "\n---\n") {
		object, _, err := decoder.Decode([]byte(document), nil, nil)
		if err != nil {
			return nil, err
		}
		if wanted, ok := object.(T); ok {
			found[wanted.GetName()] = wanted
		}
	}
	return found, nil
}

func TestEveryPodIsUnprivilegedAndHoldsNoSecretInItsEnvironment(t *testing.T) {
	for _, variant := range variants {
		jobs, err := objects[*batch.CronJob](render(t, filepath.Join("kubernetes", variant)))
		check(t, err)
		if len(jobs) != 3 {
			t.Fatalf("%s has %d jobs, want 3", variant, len(jobs))
		}
		for name, job := range jobs {
			pod := job.Spec.JobTemplate.Spec.Template.Spec
			container := pod.Containers[0]
			for promise, kept := range map[string]bool{
				"one container":         len(pod.Containers) == 1,
				"not root":              *pod.SecurityContext.RunAsNonRoot && *pod.SecurityContext.RunAsUser != 0,
				"a read-only root":      *container.SecurityContext.ReadOnlyRootFilesystem,
				"no capabilities":       slices.Equal(container.SecurityContext.Capabilities.Drop, []core.Capability{"ALL"}),
				"no escalation":         !*container.SecurityContext.AllowPrivilegeEscalation,
				"one run at a time":     job.Spec.ConcurrencyPolicy == batch.ForbidConcurrent,
				"retries by the Job":    pod.RestartPolicy == core.RestartPolicyNever,
				"secrets only in files": len(container.EnvFrom) == 0 && !slices.ContainsFunc(container.Env, func(v core.EnvVar) bool { return v.ValueFrom != nil }),
			} {
				if !kept {
					t.Errorf("%s, %s: want %s", variant, name, promise)
				}
			}
		}
	}
}

func TestAMisspeltFieldIsRefused(t *testing.T) {
	manifests := render(t, filepath.Join("kubernetes", variants[0]))
	if _, err := objects[*batch.CronJob](strings.Replace(manifests, "readOnlyRootFilesystem", "readOnlyRootFileSystem", 1)); !runtime.IsStrictDecodingError(err) {
		t.Errorf("got %v, want an error of strict decoding", err)
	}
}

// edited returns a copy of the manifests with one change.
func edited(t *testing.T, file, old, with string) string {
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS("kubernetes")))
	path := filepath.Join(dir, file)
	text, err := os.ReadFile(path)
	check(t, err)
	check(t, os.WriteFile(path, bytes.Replace(text, []byte(old), []byte(with), 1), 0o644))
	return dir
}

func TestTheNumberOfShardsIsSetInOnePlace(t *testing.T) {
	dir := edited(t, "base/backup.yaml", "completions: 4", "completions: 12")
	for _, variant := range variants {
		jobs, err := objects[*batch.CronJob](render(t, filepath.Join(dir, variant)))
		check(t, err)
		spec := jobs["tidemark-backup"].Spec.JobTemplate.Spec
		got := fmt.Sprintln(*spec.CompletionMode, *spec.Completions, *spec.Parallelism, spec.Template.Spec.Containers[0].Args[:2])
		if want := "Indexed 12 12 [run --shard=$(JOB_COMPLETION_INDEX)/12]\n"; got != want {
			t.Errorf("%s: got %q, want %q", variant, got, want)
		}
	}
}
