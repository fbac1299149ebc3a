//go:build unix

package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// manifest has the fields of a ConfigMap, a CronJob and a StatefulSet that a process gets to see.
type manifest struct {
	Kind     string
	Metadata struct{ Name string }
	Data     map[string]string
	Spec     struct {
		Replicas    int
		Template    struct{ Spec podSpec }
		Claims      []struct{ Metadata struct{ Name string } } `yaml:"volumeClaimTemplates"`
		JobTemplate struct {
			Spec struct {
				Completions int
				Template    struct{ Spec podSpec }
			}
		} `yaml:"jobTemplate"`
	}
}

type podSpec struct {
	Containers []struct {
		Args  []string
		Env   []struct{ Name, Value string }
		Probe struct {
			Get struct{ Path string } `yaml:"httpGet"`
		} `yaml:"livenessProbe"`
		Mounts []struct {
			Name string
			Path string `yaml:"mountPath"`
		} `yaml:"volumeMounts"`
	}
	Volumes []struct {
		Name      string
		ConfigMap struct{ Name string } `yaml:"configMap"`
		Secret    *struct{}
		Projected struct {
			Sources []struct {
				Token struct{ Path, Audience string } `yaml:"serviceAccountToken"`
			}
		}
	}
}

// cluster stands in for the kubelet: it gives each pod its volumes, below an
// empty directory, and runs the binary with the pod's arguments and variables.
type cluster struct {
	t         *testing.T
	manifests map[string]manifest
	// secret is by file name, and tokens by audience.
	secret, tokens map[string]string
	// env leads to the servers on loopback.
	env []string
}

func (c *cluster) apply(variant string) {
	output, err := exec.Command(testenv.Program(c.t, "kubectl"), "kustomize", filepath.Join(testenv.Checkout(), "deploy", "kubernetes", variant)).Output()
	testenv.Check(c.t, err)
	c.manifests = map[string]manifest{}
	for decoder := yaml.NewDecoder(bytes.NewReader(output)); ; {
		var m manifest
		err := decoder.Decode(&m)
		if errors.Is(err, io.EOF) {
			return
		}
		testenv.Check(c.t, err)
		if m.Kind != "Service" {
			c.manifests[m.Metadata.Name] = m
		}
	}
}

// pod returns the command of one pod of a CronJob or a StatefulSet.
func (c *cluster) pod(name string, index int) *testenv.Running {
	spec := c.manifests[name].Spec
	pod := spec.JobTemplate.Spec.Template.Spec
	if spec.Replicas > 0 {
		pod = spec.Template.Spec
	}
	container, m := pod.Containers[0], testenv.NewMachine(c.t)
	volumes := map[string]map[string]string{}
	for _, claim := range spec.Claims {
		volumes[claim.Metadata.Name] = map[string]string{".keep": ""}
	}
	for _, volume := range pod.Volumes {
		files := map[string]string{".keep": ""}
		maps.Copy(files, c.manifests[volume.ConfigMap.Name].Data)
		if volume.Secret != nil {
			maps.Copy(files, c.secret)
		}
		for _, from := range volume.Projected.Sources {
			files[from.Token.Path] = c.tokens[from.Token.Audience]
		}
		volumes[volume.Name] = files
	}
	for _, mount := range container.Mounts {
		for name, content := range volumes[mount.Name] {
			m.Write(path.Join(mount.Path, name), content)
		}
	}
	m.Env = slices.Clone(c.env)
	for _, variable := range container.Env {
		if path.IsAbs(variable.Value) {
			variable.Value = m.Path(variable.Value)
		}
		m.Env = append(m.Env, variable.Name+"="+variable.Value)
	}
	args := slices.Clone(container.Args)
	// A pod has a network of its own, for which a free port on loopback stands in.
	expand := strings.NewReplacer("$(JOB_COMPLETION_INDEX)", fmt.Sprint(index), "$(SHARD)", fmt.Sprint(index), "0.0.0.0:9464", "127.0.0.1:0")
	for i := range args {
		args[i] = expand.Replace(args[i])
	}
	return m.Command(args...)
}

func (c *cluster) runJob(job string, wantCode int) {
	c.t.Helper()
	pods := make([]*testenv.Running, max(1, c.manifests[job].Spec.JobTemplate.Spec.Completions))
	for i := range pods {
		pods[i] = c.pod(job, i)
		testenv.Check(c.t, pods[i].Start())
	}
	for _, pod := range pods {
		pod.Result().Want(wantCode)
	}
}

// startSTS exchanges one token for the S3 server's keys, as AWS would for a role's.
func startSTS(t *testing.T, token string) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.FormValue("WebIdentityToken") != token {
			http.Error(w, "unknown token", http.StatusForbidden)
			return
		}
		fmt.Fprintf(w, `<AssumeRoleWithWebIdentityResponse><AssumeRoleWithWebIdentityResult><Credentials>
<AccessKeyId>%s</AccessKeyId><SecretAccessKey>%s</SecretAccessKey><Expiration>2100-01-01T00:00:00Z</Expiration>
</Credentials></AssumeRoleWithWebIdentityResult></AssumeRoleWithWebIdentityResponse>`, testenv.AccessKey, testenv.SecretKey)
	}))
	t.Cleanup(server.Close)
	return server.URL
}

// tenantForCluster also makes the bucket that the manifests name, with a repository in it.
func tenantForCluster(t *testing.T, users int) (*testenv.S3, *graphtest.Tenant, *testenv.Machine) {
	server, tenant := testenv.StartS3(t), graphtest.New(t)
	tenant.Grant(graphtest.ReadOnly()...)
	for i := range users {
		user := tenant.AddUser(fmt.Sprintf("user%d@example.test", i+1))
		user.Drive().Write("plan.txt", "plan")
		user.Mailbox().Inbox().Generate(1)
	}
	tenant.AddSite("finance")
	admin := testenv.NewMachine(t)
	admin.OK(append([]string{"repo", "init"}, testenv.LocationArgs(server.Bucket(t, "backups", false))...)...)
	return server, tenant, admin
}

func TestTheKubernetesJobsProtectATenant(t *testing.T) {
	t.Parallel()
	const users = 6
	server, tenant, admin := tenantForCluster(t, users)

	const awsToken = "a-token-for-aws"
	c := &cluster{t: t, env: append(withoutSecret(tenant),
		"AWS_ENDPOINT_URL_S3=http://"+server.Endpoint, "AWS_ENDPOINT_URL_STS="+startSTS(t, awsToken), "AWS_EC2_METADATA_DISABLED=true")}
	wantBackups := func(nights int) {
		t.Helper()
		if got, want := len(admin.OK("backup", "list", "--json").Backups()), nights*(2*users+1); got != want {
			t.Fatalf("%d backups, want %d", got, want)
		}
	}

	c.apply("secret-files")
	c.secret = map[string]string{
		"passphrase": testenv.Passphrase + "\n", "app.pem": string(tenant.AppCertificate(time.Now().AddDate(1, 0, 0))),
		"s3-key-id": testenv.AccessKey, "s3-secret": testenv.SecretKey,
	}
	c.runJob("tidemark-status", 3)
	c.runJob("tidemark-backup", 0)
	c.runJob("tidemark-maintenance", 0)
	wantBackups(1)

	c.apply("workload-identity")
	c.secret = map[string]string{"passphrase": testenv.Passphrase}
	c.tokens = map[string]string{"api://AzureADTokenExchange": tenant.FederatedToken(), "sts.amazonaws.com": awsToken}
	c.runJob("tidemark-backup", 0)
	c.runJob("tidemark-status", 0)
	wantBackups(2)
}

// withoutSecret leads to the tenant, and leaves the credential to the test.
func withoutSecret(tenant *graphtest.Tenant) []string {
	return slices.DeleteFunc(tenant.Env(), func(pair string) bool { return strings.HasPrefix(pair, "AZURE_CLIENT_SECRET=") })
}
