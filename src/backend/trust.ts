export { createTrust } from '../host/trust.js';
