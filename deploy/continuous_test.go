package deploy

import (
	"maps"
	"reflect"
	"slices"
	"testing"

	apps "k8s.io/api/apps/v1"
	batch "k8s.io/api/batch/v1"
	core "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/labels"
)

func TestTheShardsOfAStatefulSetHaveThePodOfTheNightlyJob(t *testing.T) {
	for _, variant := range variants {
		dir := edited(t, "continuous/kustomization.yaml", "- ../secret-files", "- ../"+variant)
		nightly, err := objects[*batch.CronJob](render(t, dir+"/"+variant))
		check(t, err)
		sets, err := objects[*apps.StatefulSet](render(t, dir+"/continuous"))
		check(t, err)
		want, got := nightly["tidemark-backup"].Spec.JobTemplate.Spec.Template.Spec, sets["tidemark-backup"].Spec.Template.Spec

		// These are the only differences that are meant.
		want.RestartPolicy, want.SecurityContext.FSGroupChangePolicy = core.RestartPolicyAlways, new(core.FSGroupChangeOnRootMismatch)
		want.Volumes = slices.DeleteFunc(want.Volumes, func(v core.Volume) bool { return v.Name == "cache" })
		c := &got.Containers[0]
		c.Env = slices.DeleteFunc(c.Env, func(v core.EnvVar) bool { return v.Name == "SHARD" })
		c.Args, c.Ports, c.StartupProbe, c.ReadinessProbe, c.LivenessProbe = want.Containers[0].Args, nil, nil, nil, nil
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%s: the pod is\n%v\nwant\n%v", variant, &got, &want)
		}
	}
}

func TestTheStatefulSetFitsTogether(t *testing.T) {
	manifests := render(t, edited(t, "continuous/shards.yaml", "replicas: 4", "replicas: 12")+"/continuous")
	sets, err := objects[*apps.StatefulSet](manifests)
	check(t, err)
	jobs, err := objects[*batch.CronJob](manifests)
	check(t, err)
	services, err := objects[*core.Service](manifests)
	check(t, err)
	set := sets["tidemark-backup"]
	spec, service := set.Spec, services[set.Spec.ServiceName]
	container, upkeep := spec.Template.Spec.Containers[0], jobs["tidemark-maintenance"].Spec.JobTemplate.Spec.Template
	selectsOnlyShards := func(selector labels.Set) bool {
		return selector.AsSelector().Matches(labels.Set(spec.Template.Labels)) && !selector.AsSelector().Matches(labels.Set(upkeep.Labels))
	}
	ordinal := func(v core.EnvVar) bool {
		return v.Name == "SHARD" && v.ValueFrom.FieldRef.FieldPath == "metadata.labels['"+apps.PodIndexLabel+"']"
	}
	port := container.Ports[0]
	for promise, kept := range map[string]bool{
		"as many shards as pods":     *spec.Replicas == 12 && container.Args[1] == "--shard=$(SHARD)/12",
		"the shard from the ordinal": slices.ContainsFunc(container.Env, ordinal),
		"upkeep, and no nightly job": slices.Equal(slices.Sorted(maps.Keys(jobs)), []string{"tidemark-maintenance", "tidemark-status"}),
		"a volume for the cache":     slices.ContainsFunc(container.VolumeMounts, func(m core.VolumeMount) bool { return m.Name == spec.VolumeClaimTemplates[0].Name }),
		"selectors of its own pods":  selectsOnlyShards(spec.Selector.MatchLabels) && selectsOnlyShards(service.Spec.Selector),
		"one namespace":              set.Namespace == "tidemark" && service.Namespace == "tidemark",
		"the port that it serves":    port.ContainerPort == 9464 && slices.Contains(container.Args, "--listen=0.0.0.0:9464") && service.Spec.Ports[0].TargetPort.StrVal == port.Name,
		"time for a checkpoint":      *spec.Template.Spec.TerminationGracePeriodSeconds > 30,
	} {
		if !kept {
			t.Errorf("want %s", promise)
		}
	}
	for _, probe := range []*core.Probe{container.StartupProbe, container.ReadinessProbe, container.LivenessProbe} {
		if get := probe.HTTPGet; get.Path != "/healthz" || get.Port.StrVal != port.Name {
			t.Errorf("a probe asks %v", get)
		}
	}
}
