/** @deprecated A path of an earlier release. */
export {
  Connection as Link,
  type ConnectionOptions as LinkOptions,
  openConnection,
  type Session,
} from './connection.ts';
