# Keeps the nightly job's pod, with its image, credentials and restrictions.
- {op: move, from: /spec/jobTemplate/spec/template, path: /spec/template}
- {op: remove, path: /spec/jobTemplate}
- {op: remove, path: /spec/schedule}
- {op: remove, path: /spec/timeZone}
- {op: remove, path: /spec/concurrencyPolicy}
- {op: replace, path: /apiVersion, value: apps/v1}
- {op: replace, path: /kind, value: StatefulSet}
