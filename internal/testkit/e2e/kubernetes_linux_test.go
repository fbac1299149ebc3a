package e2e

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"syscall"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

func TestTheShardsOfTheStatefulSetProtectATenant(t *testing.T) {
	t.Parallel()
	const users = 6
	server, tenant, admin := tenantForCluster(t, users)
	c := &cluster{t: t, env: append(withoutSecret(tenant), "AWS_ENDPOINT_URL_S3=http://"+server.Endpoint), secret: map[string]string{
		"passphrase": testenv.Passphrase, "app.pem": string(tenant.AppCertificate(time.Now().AddDate(1, 0, 0))),
		"s3-key-id": testenv.AccessKey, "s3-secret": testenv.SecretKey,
	}}
	c.apply("continuous")

	set := c.manifests["tidemark-backup"].Spec
	pods, served := make([]*testenv.Running, set.Replicas), regexp.MustCompile(`http://127\.0\.0\.1:\d+`)
	for i := range pods {
		log, err := os.Create(filepath.Join(t.TempDir(), "log"))
		testenv.Check(t, err)
		t.Cleanup(func() {
			_ = log.Close()
			if t.Failed() {
				text, _ := os.ReadFile(log.Name())
				t.Logf("pod %d:\n%s", i, text)
			}
		})
		pods[i] = c.pod("tidemark-backup", i)
		pods[i].Stderr = log
		testenv.Check(t, pods[i].Start())
		var address []byte
		eventually(t, "the pod to listen", func() bool {
			text, err := os.ReadFile(log.Name())
			address = served.Find(text)
			return err == nil && address != nil
		})
		for _, route := range []string{set.Template.Spec.Containers[0].Probe.Get.Path, "/metrics"} {
			answer, err := http.Get(string(address) + route)
			testenv.Check(t, err)
			body, err := io.ReadAll(answer.Body)
			_ = answer.Body.Close()
			if err != nil || answer.StatusCode != http.StatusOK {
				t.Errorf("%s answers %s: %s %v", route, answer.Status, body, err)
			}
		}
	}
	const resources = 2*users + 1
	made := func() int { return len(admin.OK("backup", "list", "--json").Backups()) }
	eventually(t, "a backup of each resource", func() bool { return made() >= resources })
	c.runJob("tidemark-maintenance", 0)
	for _, pod := range pods {
		testenv.Check(t, pod.Process.Signal(syscall.SIGTERM))
		pod.Result().Want(0)
	}
	c.runJob("tidemark-status", 0)
	if got := made(); got != resources {
		t.Errorf("%d backups, want one of each of %d resources", got, resources)
	}
}
