// Only the fields that the sink reads; the decoder skips the rest. The syntax is proto2, which is the same on the
// wire and tells a zero from an absent field.
const SCHEMA = `
  syntax = "proto2";

  message AnyValue {
    optional string stringValue = 1; optional bool boolValue = 2; optional int64 intValue = 3;
    optional double doubleValue = 4; optional ArrayValue arrayValue = 5; optional KeyValueList kvlistValue = 6;
    optional bytes bytesValue = 7;
  }
  message ArrayValue { repeated AnyValue values = 1; }
  message KeyValueList { repeated KeyValue values = 1; }
  message KeyValue { optional string key = 1; optional AnyValue value = 2; }
  message Resource { repeated KeyValue attributes = 1; }

  message Traces { repeated ResourceSpans resourceSpans = 1; }
  message ResourceSpans { optional Resource resource = 1; repeated ScopeSpans scopeSpans = 2; }
  message ScopeSpans { repeated Span spans = 2; }
  message Span {
    optional bytes traceId = 1; optional bytes spanId = 2; optional bytes parentSpanId = 4; optional string name = 5;
    optional int32 kind = 6; optional fixed64 startTimeUnixNano = 7; optional fixed64 endTimeUnixNano = 8;
    repeated KeyValue attributes = 9; repeated Event events = 11; repeated Link links = 13;
    optional Status status = 15;
  }
  message Event { optional fixed64 timeUnixNano = 1; optional string name = 2; repeated KeyValue attributes = 3; }
  message Link { optional bytes traceId = 1; optional bytes spanId = 2; repeated KeyValue attributes = 4; }
  message Status { optional string message = 2; optional int32 code = 3; }

  message Logs { repeated ResourceLogs resourceLogs = 1; }
  message ResourceLogs { optional Resource resource = 1; repeated ScopeLogs scopeLogs = 2; }
  message ScopeLogs { repeated LogRecord logRecords = 2; }
  message LogRecord {
    optional fixed64 timeUnixNano = 1; optional int32 severityNumber = 2; optional AnyValue body = 5;
    repeated KeyValue attributes = 6; optional bytes traceId = 9; optional bytes spanId = 10;
    optional fixed64 observedTimeUnixNano = 11;
  }

  message Metrics { repeated ResourceMetrics resourceMetrics = 1; }
  message ResourceMetrics { optional Resource resource = 1; repeated ScopeMetrics scopeMetrics = 2; }
  message ScopeMetrics { repeated Metric metrics = 2; }
  message Metric {
    optional string name = 1; optional string unit = 3; optional Numbers gauge = 5; optional Numbers sum = 7;
    optional Histogram histogram = 9; optional ExponentialHistogram exponentialHistogram = 10;
  }
  message Numbers { repeated NumberPoint dataPoints = 1; }
  message NumberPoint { optional double asDouble = 4; optional sfixed64 asInt = 6; repeated KeyValue attributes = 7; }
  message Histogram { repeated HistogramPoint dataPoints = 1; }
  message HistogramPoint { optional fixed64 count = 4; repeated KeyValue attributes = 9; }
  message ExponentialHistogram { repeated ExponentialPoint dataPoints = 1; }
  message ExponentialPoint { repeated KeyValue attributes = 1; optional fixed64 count = 4; }
`;

export type Signal = 'Traces' | 'Logs' | 'Metrics';
export type Decode = (signal: Signal, bytes: Buffer) => unknown;

/** Loads protobufjs only when a sink starts. */
export async function loadProtobuf(): Promise<Decode> {
  const { default: protobuf } = await import('protobufjs');
  const { root } = protobuf.parse(SCHEMA);
  return (signal, bytes) => {
    const type = root.lookupType(signal);
    return type.toObject(type.decode(bytes), { longs: String });
  };
}
