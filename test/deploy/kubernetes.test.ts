import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parse, parseAllDocuments } from 'yaml';
import { validateManifest } from './validate-manifest.ts';

const read = (name) => readFileSync(`deploy/kubernetes/${name}`, 'utf8');
const manifestsIn = (text) => parseAllDocuments(text).map((document) => document.toJS());
const manifests = parse(read('kustomization.yaml')).resources.flatMap((name) => manifestsIn(read(name)));
const find = (kind, name) => manifests.find((manifest) => manifest.kind === kind && manifest.metadata.name === name);

test.each(manifests)('$kind $metadata.name fits its schema', (manifest) => {
  expect(() => validateManifest(manifest)).not.toThrow();
});

test.each([
  ['a wrong type', 'shipping.yaml', 'containerPort: 3001', 'containerPort: http', /containerPort must be integer/],
  ['a misspelt field', 'shipping.yaml', 'readinessProbe', 'readynessProbe', /Unknown field .*readynessProbe/],
  ['a missing field', 'autoscaling.yaml', 'maxReplicas: 10', '', /required property maxReplicas/],
  ['a retired version', 'tracking.yaml', 'policy/v1', 'policy/v1beta1', /No schema/],
  ['a misspelt KEDA field', 'autoscaling.yaml', 'minReplicaCount', 'minReplicas', /Unknown field .*minReplicas/],
])('the validation refuses %s', (_, file, right, wrong, error) => {
  expect(() => manifestsIn(read(file).replace(right, wrong)).forEach(validateManifest)).toThrow(error);
});

test.each(['shipping', 'tracking', 'collector'])('%s is locked down, probed, reachable and protected', (name) => {
  const { metadata, spec } = find('Deployment', name).spec.template;

  expect(spec).toMatchObject({
    automountServiceAccountToken: false,
    securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
    containers: [
      {
        securityContext: {
          allowPrivilegeEscalation: false,
          readOnlyRootFilesystem: true,
          capabilities: { drop: ['ALL'] },
        },
        resources: { requests: { cpu: expect.any(String) }, limits: { memory: '512Mi' } },
        livenessProbe: expect.any(Object),
        readinessProbe: expect.any(Object),
      },
    ],
  });
  const { selector, ports } = find('Service', name).spec;
  expect(selector).toEqual(metadata.labels);
  for (const { targetPort, port } of ports) {
    expect(spec.containers[0].ports).toContainEqual({ name: targetPort, containerPort: port });
  }
  expect(find('PodDisruptionBudget', name).spec.selector.matchLabels).toEqual(metadata.labels);
});

test('the services get a sender for their mail, and put their log lines on spans', () => {
  const { literals } = parse(read('kustomization.yaml')).configMapGenerator.find(({ name }) => name === 'waybill');

  expect(literals).toContain('LOG_SPAN_EVENTS=true');
  expect(literals).toContainEqual(expect.stringMatching(/^MAIL_FROM=.+@/));
});

test('the services export their spans as often as under Compose', () => {
  const { literals } = parse(read('kustomization.yaml')).configMapGenerator.find(({ name }) => name === 'waybill');
  const [, delay] = /OTEL_BSP_SCHEDULE_DELAY: (\d+)/.exec(readFileSync('docker-compose.yml', 'utf8'));

  expect(literals).toContain(`OTEL_BSP_SCHEDULE_DELAY=${delay}`);
});

test('the Collector takes HTTP and gRPC, and names both of its ports for Prometheus', () => {
  const [{ ports }] = find('Deployment', 'collector').spec.template.spec.containers;

  expect(find('Service', 'collector').spec.ports.map(({ port }) => port)).toEqual([4318, 4317]);
  expect(ports.map(({ containerPort }) => containerPort)).toEqual(expect.arrayContaining([8888, 8889]));
});
