import { useSerializer } from '../core/store/serializer.js';
import { devalueSerializer } from './devalue.js';

useSerializer(devalueSerializer);
