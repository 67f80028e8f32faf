import { startS3 } from '../../support/stores/s3.ts';
import { testBackend } from './backends.ts';

describe('s3', () => testBackend('s3', startS3));
